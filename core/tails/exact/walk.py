"""A slotted mix in whole units, run backwards in time, and its maximum by doubling.

A step of d units is taken one unit at a time, so the walk's state on an edge between two levels is
its chain's state and the units it has yet to go. One level is then a slab, which `returns` doubles.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from core.chains import stationary
from core.distributions.laws import Discrete
from core.errors import TooLargeError
from core.processes import Array, Slotted
from core.roots import threshold
from core.tails.bounds.tilting import perron, tilt
from core.tails.exact.aggregate import MAX_STATES, States, generator, reverse
from core.tails.exact.doubling import Slab, flush, log_powers, returns, rounding_error, visits
from core.tails.exact.plan import EPSILON, Deadline, LogTail, log


class Walk:
    """`chances[s]` is the law of the units that a call brings in state s; classes follow on."""

    def __init__(
        self,
        parts: Sequence[tuple[Slotted, int]],
        states: States,
        chances: Sequence[Array],
        served: int,
    ) -> None:
        self.parts, self.states, self.served = parts, states, served
        self.occupancies = np.hstack(states.occupancies())
        self.least = np.array([np.flatnonzero(law)[0] for law in chances])
        self.chances = [np.trim_zeros(law) for law in chances]
        self.pis = [stationary(generator(process)) for process, _ in parts]
        # The step of each joint state is at least `lowest`, and at most `spread` more.
        self.lowest = self.occupancies @ self.least - served
        self.spread = self.occupancies @ [len(law) - 1 for law in self.chances]
        calls = np.concatenate([n * pi for (_, n), pi in zip(parts, self.pis, strict=True)])
        means = self.least + [law @ np.arange(len(law)) for law in self.chances]
        self.slack = 1 - float(calls @ means) / served if served else 0.0

    @cached_property
    def transitions(self) -> Array:
        pairs = zip(self.parts, self.pis, strict=True)
        return flush(self.states.step([reverse(p.transitions, pi) for (p, _), pi in pairs]))

    @cached_property
    def _processes(self) -> list[tuple[Slotted, int]]:
        laws = (
            Discrete(tuple((least + np.flatnonzero(law)).tolist()), tuple(law[law > 0].tolist()))
            for least, law in zip(self.least.astype(float), self.chances, strict=True)
        )
        return [
            (Slotted(1.0, p.transitions, tuple(next(laws) for _ in p.amounts)), count)
            for p, count in self.parts
        ]

    def decay_rate(self, guess: float) -> float:
        """θ*, per unit."""

        def excess(theta: float) -> float:
            at = np.array([theta])
            growth = sum(n * float(perron(tilt(p, at)).growth[0]) for p, n in self._processes)
            return growth / (theta * self.served) - 1

        return threshold(excess, guess)

    def log_mgfs(self, theta: float) -> Array:
        """log E e^{θ·step} in each joint state."""
        each = [logsumexp(log(law) + theta * np.arange(len(law))) for law in self.chances]
        return np.asarray(self.occupancies @ np.array(each) + theta * self.lowest)

    def log_perron(self, theta: float) -> Array:
        """log h, for h(state)·e^{θ·level} a martingale just after the state's step."""
        at = np.array([theta])
        return -self.states.total([perron(tilt(p, at)).log_ratios[0] for p, _ in self._processes])

    def step_laws(self) -> list[Array]:
        """For each joint state, the law of its step above the lowest."""
        powers = [[np.ones(1)] for _ in self.chances]
        for law, known, most in zip(self.chances, powers, self.occupancies.max(0), strict=True):
            for _ in range(most if len(law) > 1 else 0):
                known.append(flush(np.convolve(known[-1], law)))
        laws = []
        for counts in self.occupancies.tolist():
            total = np.ones(1)
            for known, count in zip(powers, counts, strict=True):
                total = flush(np.convolve(total, known[min(count, len(known) - 1)]))
            laws.append(total)
        return laws


def by_doubling(walk: Walk, levels: Array, deadline: Deadline) -> LogTail:
    """The chance that the walk ever passes each whole level."""
    n = len(walk.states)
    lengths = np.maximum(np.concatenate([walk.lowest + walk.spread, -walk.lowest]), 0)
    p, size = int(lengths[:n].sum()), int(lengths.sum())
    if size > 1.5 * MAX_STATES:
        raise TooLargeError(f"the mix needs {size:,} states, and the limit is {MAX_STATES:,}")
    if not p:
        return LogTail.around(np.full(len(levels), -math.inf), 0.0)
    firsts = np.cumsum(lengths) - lengths
    enter, stay = np.zeros((n, size)), np.zeros(n)
    for state, law in enumerate(walk.step_laws()):
        steps = walk.lowest[state] + np.arange(len(law))
        edges = np.where(steps > 0, firsts[state], firsts[n + state]) + np.abs(steps) - 1
        enter[state, edges[steps != 0]] = law[steps != 0]
        stay[state] = law[steps == 0].sum()
    idle = visits(stay[:, None] * walk.transitions)
    enter = flush(idle @ enter)
    moves = np.eye(size, k=-1)
    moves[firsts[lengths > 0]] = flush(walk.transitions @ enter)[np.flatnonzero(lengths) % n]
    slab = Slab(moves[:p, :p], moves[:p, p:], moves[p:, :p], moves[p:, p:])
    psi, doublings = returns(slab, deadline)
    climb = flush(visits(flush(slab.rise_fall @ psi)) @ slab.rise_rise)
    start = walk.states.probabilities @ enter
    value = log_powers(
        flush(start[:p] + start[p:] @ psi @ climb),
        climb,
        [int(level) for level in levels],
        np.ones((p, len(levels))),
        deadline,
    )
    # The transition probabilities are good to some nε, and the walk may idle for many slots.
    per_step = n * float(idle.sum(axis=1).max())
    error = rounding_error(doublings, value, walk.slack) + 16 * EPSILON * levels
    return LogTail.around(value, per_step * error)
