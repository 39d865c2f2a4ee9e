"""Slotted chains: the backlog at slot boundaries, Q′ = max(Q + A − c, 0).

Backwards in time it is the maximum of a Markov-modulated walk. When the amounts and the capacity of
a slot are multiples of one unit the walk is solved as it stands, by doubling when its steps are few
and on a grid of levels when they are many. Otherwise it is solved twice: with amounts rounded up
and capacity down, and the other way round. The backlog is monotone in both, so the two bracket it.

One cell is served a slot, and two arrive with probability 1/3, so P(Q > k) = 2^{−(k+1)}:

>>> from core.mix import Calls
>>> amount = {"kind": "discrete", "values": [0, 2], "probabilities": [2 / 3, 1 / 3]}
>>> source = {"kind": "slotted", "slot": 1, "transitions": [[1]], "amounts": [amount]}
>>> queue = Queue.of(1.0, [Calls(source=source)])
>>> tail = plan(queue, queue.only(Slotted), 0.0).solve(np.array([99.0]), Deadline(10))
>>> round(float(tail.value[0]) / math.log(2), 9)
-100.0
"""

import math
from collections.abc import Sequence

import numpy as np

from core.errors import TooLargeError
from core.processes import Array, Slotted
from core.roots import threshold
from core.tails.exact import slotted_grid
from core.tails.exact.aggregate import MAX_STATES, States, generator
from core.tails.exact.doubling import doubling_seconds
from core.tails.exact.lattice import atoms, common_unit, reach, whole_units
from core.tails.exact.plan import Deadline, LogTail, Plan
from core.tails.exact.question import Queue
from core.tails.exact.walk import Walk, by_doubling

Parts = Sequence[tuple[Slotted, int]]

# CPU seconds worth spending on the true lattice, and on each of two rounded ones.
_EXACT_SECONDS = 4.0
_ROUNDED_SECONDS = 0.7


class _Scales:
    """The sizes, in cells, that set the cost of solving on a lattice."""

    def __init__(self, queue: Queue, parts: Parts, states: States) -> None:
        self.parts, self.states, self.theta = parts, states, queue.decay_rate
        self.served = queue.drain * queue.slot()
        self.laws = [law for process, _ in parts for law in process.amounts]
        self.atoms = [atoms(law, self.theta) for law in self.laws]
        self.most = [reach(law, self.theta) for law in self.laws]
        occupancies = np.hstack(states.occupancies())
        self.calls = states.probabilities @ occupancies
        means = np.array([law.moment(1) for law in self.laws])
        variances = np.maximum([law.moment(2) for law in self.laws] - means**2, 0.0)
        highest = occupancies @ self.most - self.served
        lowest = occupancies @ [law.support()[0] for law in self.laws] - self.served
        self.crossings = float(np.maximum(highest, 0).sum() + np.maximum(-lowest, 0).sum())
        self.spread = float((highest - lowest).max())
        squares = (occupancies @ means - self.served) ** 2 + occupancies @ variances
        memory = max(_memory(process) for process, _ in parts)
        self.window = 4 * memory * math.sqrt(states.probabilities @ squares)
        self.margin = float(np.abs([lowest, highest]).max())

    def costs(self, unit: float) -> tuple[float, float]:
        """Seconds by doubling, and on a grid."""
        steps = self.crossings / unit
        doubling = doubling_seconds(math.ceil(steps)) if steps <= MAX_STATES else math.inf
        if not self.window < math.inf or not self.theta < math.inf:
            return doubling, math.inf
        levels = (self.window + self.margin) / unit
        return doubling, slotted_grid.seconds(len(self.states), levels, self.spread > 0)

    def added_load(self, units: Array, up: bool) -> Array:
        """How far rounding moves the mean step of the walk, in cells."""
        moved = np.abs(whole_units(np.array(self.served), units, not up) * units - self.served)
        for calls, found in zip(self.calls, self.atoms, strict=True):
            if found is None or len(found[0]) > 64:
                moved += calls * units / 2
            else:
                values = found[0][:, None]
                moved += calls * found[1] @ np.abs(whole_units(values, units, up) * units - values)
        return moved

    def best_unit(self, finest: float, up: bool) -> float:
        """The affordable unit that rounds least: it divides the capacity or one of the amounts."""
        single = {float(v) for found in self.atoms if found for v in found[0][:8] if v > 0}
        units = np.concatenate(
            [
                value / np.maximum(np.floor(min(value / finest, 1e9)) - np.arange(256), 1.0)
                for value in [self.served, *sorted(single)[-16:]]
            ]
        )
        units = np.append(units[units >= finest], finest)
        return float(units[np.argmin(self.added_load(units, up) - 1e-6 * units)])

    def walk(self, unit: float, up: bool) -> Walk:
        chances = []
        for law, found, most in zip(self.laws, self.atoms, self.most, strict=True):
            if found is not None:
                chances.append(np.bincount(whole_units(found[0], unit, up).astype(int), found[1]))
            else:
                beyond = law.survival(unit * np.arange(math.ceil(most / unit) + 1.0))
                between = np.maximum(-np.diff(beyond, prepend=1.0), 0.0)
                chances.append(between if up else np.append(between[:2].sum(), between[2:]))
        served = int(whole_units(np.array(self.served), unit, not up))
        return Walk(self.parts, self.states, chances, served)

    def solve(self, unit: float, up: bool, levels: Array, deadline: Deadline) -> LogTail:
        walk, steps = self.walk(unit, up), whole_units(levels, unit)
        if walk.slack <= 1e-9:
            return LogTail.around(np.zeros(len(levels)), 1.0)
        doubling, grid = self.costs(unit)
        if grid < doubling:
            theta = walk.decay_rate(self.theta * unit)
            if 0 < theta < math.inf:
                tail = slotted_grid.solve(walk, theta, self.window / unit, steps, deadline)
                loose = (tail.upper > tail.lower + 1e-3) & (tail.upper > math.log(1e-100))
                if not loose.any() or doubling > min(_EXACT_SECONDS, deadline.left() / 2):
                    return tail
        return by_doubling(walk, steps, deadline)


def _memory(process: Slotted) -> float:
    """The slots that the chain takes to forget its state; inf for a periodic one."""
    moduli = np.sort(np.abs(np.linalg.eigvals(generator(process) + np.eye(len(process.amounts)))))
    gap = 1 - float(moduli[-2]) if len(moduli) > 1 else 1.0
    return 1 / gap if gap > 1e-9 else math.inf


def plan(queue: Queue, parts: Parts, cutoff: float) -> Plan:
    states = States.of(parts, cutoff)
    scales = _Scales(queue, parts, states)
    lost = (states.dropped, 1 / queue.slot())
    building = 1e-4 * len(states) + 2e-7 * len(states) ** 2
    discrete = [found[0] for found in scales.atoms if found]
    values = [scales.served, *(value for found in discrete for value in found.tolist())]
    unit = common_unit(values) if len(discrete) == len(scales.laws) else None
    if unit and (seconds := min(scales.costs(unit))) < max(_EXACT_SECONDS, 30 * building):
        whole = unit
        return Plan(
            "slotted_chain",
            building + seconds,
            lambda levels, deadline: scales.solve(whole, True, levels, deadline),
            unit,
            *lost,
        )

    budget = max(_ROUNDED_SECONDS, 10 * building)
    finest = threshold(lambda u: 1 - min(*scales.costs(u), 1e9) / budget, scales.served)
    finest = max(finest, scales.margin / 1e5)
    if finest > scales.served / 4:
        raise TooLargeError("the slotted mix needs a finer lattice than the exact solver can hold")
    units = {up: scales.best_unit(finest, up) for up in (False, True)}

    def bracket(levels: Array, deadline: Deadline) -> LogTail:
        low, high = (scales.solve(units[up], up, levels, deadline) for up in (False, True))
        below, above = (scales.added_load(np.array([units[up]]), up)[0] for up in (False, True))
        share = min(max(below / max(below + above, 1e-300), 1e-9), 1 - 1e-9)
        return LogTail(low.lower, (1 - share) * low.value + share * high.value, high.upper)

    return Plan("slotted_chain_rounded", 2 * (building + budget), bracket, 0.0, *lost)
