"""A mix on a constant-rate link, taken apart into the structures that the solvers know.

A constant fluid only slows the rate at which the rest drains, so it comes off the capacity.

>>> from core.mix import Calls
>>> mix = [Calls(source={"kind": "constant", "rate": 3}),
...        Calls(source={"kind": "poisson", "rate": 2}, count=2)]
>>> queue = Queue.of(10.0, mix)
>>> queue.drain, [count for _, count in queue.parts]
(7.0, [2])
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self, TypeVar

import numpy as np

from core.errors import ModelError, NotApplicableError, UnstableError
from core.mix import Mix, bandwidth, mean_load
from core.processes import Array, Arrivals, Brownian, Fluid, Periodic, Process, Slotted
from core.roots import threshold
from core.tails.bounds import merged

Measure = Literal["backlog", "waiting_time"]
Kind = TypeVar("Kind", bound=Process)

# Rates that differ by this fraction of the capacity are equal: it is only rounding.
FIT = 1e-12


def _constant_rate(process: Process) -> float | None:
    match process:
        case Fluid() if process.rates.min() == process.rates.max():
            return float(process.rates[0])
        case Brownian(variance=0):
            return process.rate
        case Arrivals() if not any(rates.any() for rates, _ in process.batches):
            return 0.0
        case _:
            return None


@dataclass(frozen=True, eq=False)
class Queue:
    """`parts` are the varying processes with their counts, served at `drain` cells a second."""

    capacity: float
    mix: Mix
    drain: float
    parts: tuple[tuple[Process, int], ...]

    @classmethod
    def of(cls, capacity: float, mix: Mix) -> Self:
        """Raises UnstableError if there is no steady state."""
        if not 0 < capacity < math.inf:
            raise ModelError("the capacity must be a positive number")
        load = mean_load(mix)
        if load >= capacity * (1 - FIT) and bandwidth(mix, math.inf) > capacity * (1 + FIT):
            raise UnstableError(
                f"the mix is unstable: it brings {load:.6g} cells/s, "
                f"and the link serves {capacity:.6g}"
            )
        constants, parts = [], []
        for source, count in merged(mix).items():
            for process in source.processes():
                if (rate := _constant_rate(process)) is None:
                    parts.append((process, count))
                else:
                    constants.append(count * rate)
        return cls(capacity, mix, max(capacity - math.fsum(constants), 0.0), tuple(parts))

    def only(self, *kinds: type[Kind]) -> list[tuple[Kind, int]] | None:
        """The parts, if every one is of these kinds."""
        found = [(process, count) for process, count in self.parts if isinstance(process, kinds)]
        return found if len(found) == len(self.parts) else None

    @cached_property
    def slack(self) -> float:
        """1 − ρ, for the varying traffic on the capacity that is left to it."""
        return max((self.capacity - mean_load(self.mix)) / self.drain, FIT) if self.drain else FIT

    @cached_property
    def decay_rate(self) -> float:
        """θ*, per cell; inf if the backlog is bounded."""
        if bandwidth(self.mix, math.inf) <= self.capacity * (1 + FIT):
            return math.inf
        return threshold(lambda theta: bandwidth(self.mix, theta) / self.capacity - 1, guess=0.01)

    @property
    def has_arrivals(self) -> bool:
        """Whether a wait is an arrival's. Otherwise it is virtual: the backlog over capacity."""
        return any(not isinstance(p, Fluid | Slotted | Brownian) for p, _ in self.parts)

    def never_queues(self) -> bool:
        """Whether the peaks fit, in traffic that brings nothing at once."""
        if (fluids := self.only(Fluid)) is not None:
            peak = sum(count * float(fluid.rates.max()) for fluid, count in fluids)
        elif (slotted := self.only(Slotted)) and len({p.slot for p, _ in slotted}) == 1:
            peak = sum(n * max(a.support()[1] for a in p.amounts) / p.slot for p, n in slotted)
        else:
            return False
        return peak <= self.drain + FIT * self.capacity

    def slot(self) -> float:
        """The one slot length of traffic that is all slotted."""
        slots = {process.slot for process, _ in self.only(Slotted) or ()}
        if len(slots) != 1:
            raise NotApplicableError("the slotted calls must all have one slot length")
        return slots.pop()

    def cells(self, levels: Sequence[float], measure: Measure) -> Array:
        """Levels as backlogs. In first-in first-out order, a wait is the backlog over capacity."""
        if not all(0 <= level < math.inf for level in levels):
            raise ModelError("levels must be finite and at least 0")
        scale = self.capacity if measure == "waiting_time" else 1.0
        return np.array([min(level * scale, 1e100) for level in levels], dtype=float)

    def describe(self) -> str:
        """The structures in the mix, in words."""
        words = {
            Fluid: "Markov fluids",
            Arrivals: "Markovian arrivals",
            Slotted: "slotted chains",
            Periodic: "periodic calls",
            Brownian: "Gaussian input",
        }
        names = {words.get(type(p), f"{type(p).__name__.lower()} traffic") for p, _ in self.parts}
        return " with ".join(sorted(name.replace("semimarkov", "renewal") for name in names))
