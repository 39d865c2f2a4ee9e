"""The mean workload of a mix, in cells, and the mean delay that it causes.

With spare rate δ = c − m and variance V per second, E W = V/2δ. That is exact for Poisson arrivals
of any sizes (Pollaczek and Khinchine) and for Brownian input, with constant flows beside them. For
other traffic V is taken as Var A(t)/t at the queue's relaxation time t = V(∞)/2δ², which is an
approximation: Whitt (1993), (11.2) and (11.6)–(11.8).

Brownian input in a buffer of B cells has E W = B/(1 − e^{−x}) − B/x, with x = −2δB/V, at any load:
de Veciana and Walrand (1995), §5.

>>> from core.mix import Calls
>>> from core.servers import steady
>>> workload([Calls(source={"kind": "poisson", "rate": 80})], steady(100)).mean_workload
2.0
"""

import math
from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from core.analysis.decay import instability
from core.analysis.figures import Figure
from core.errors import NotApplicableError
from core.mix import Group, Mix, mean_load, total
from core.model import Model
from core.pricing.dispersion import dispersion
from core.processes import Arrivals, Brownian, Process
from core.servers import Servers, constant_rate, is_steady, known_processes
from core.sources import Source

Method = Literal["pollaczek_khinchine", "brownian", "index_of_dispersion"]


class Workload(Model):
    """Workloads are in cells, and delays in seconds."""

    stable: bool = Field(description="Whether an unlimited buffer has a steady state.")
    utilization: Figure
    mean_workload: Figure = Field(None, description="With an unlimited buffer.")
    mean_delay: Figure = Field(None, description="The mean workload over the mean service rate.")
    method: Method | None = None
    exact: bool = Field(False, description="False if the two figures above are approximations.")
    heavy_traffic: Figure = Field(None, description="The mean workload of the Brownian model.")
    finite_buffer: Figure = Field(None, description="The same in the `buffer` asked for.")
    reason: str | None = Field(None, description="Why some figures are null.")


def brownian_workload(drift: float, variance: float, buffer: float) -> float:
    """The mean of a Brownian motion reflected at 0 and at `buffer`."""
    if variance == 0 or buffer == 0:
        return buffer if drift > 0 else 0.0
    x = 2 * drift * buffer / variance
    if abs(x) < 0.05:
        return buffer * (0.5 + x * (1 / 12 - x * x * (1 / 720 - x * x / 30240)))
    # The distance from the end that the drift leads to.
    gap = buffer * (1 / abs(x) + math.exp(-abs(x)) / math.expm1(-abs(x)))
    return buffer - gap if x > 0 else gap


def _parts(groups: Sequence[Group]) -> list[Process | None]:
    """The random structures present; None stands for any that are not known."""
    each = (known_processes(group.source) or (None,) for group in groups if group.count)
    return [part for parts in each for part in parts if part is None or not is_steady(part)]


def _method(mix: Mix, servers: Sequence[Servers]) -> Method:
    if all(isinstance(part, Brownian) for part in _parts([*mix, *servers])):
        return "brownian"
    independent_increments = all(
        isinstance(part, Brownian) or (isinstance(part, Arrivals) and len(part.silent) == 1)
        for part in _parts(mix)
    )
    if independent_increments and constant_rate(servers) is not None:
        return "pollaczek_khinchine"
    return "index_of_dispersion"


def _long_run(source: Source) -> float:
    """A contract's own long-run variance is 0, which would hide its bursts."""
    return dispersion(source).variance if source.is_regulated() else source.cumulant_rate(2)


def _variance_at(source: Source, t: float) -> float:
    if 0 < t < math.inf:
        try:
            return source.window_variance(t) / t
        except NotApplicableError:
            pass
    return dispersion(source).variance


def workload(mix: Mix, servers: Sequence[Servers], buffer: float | None = None) -> Workload:
    """The mean workload, and that of the Brownian model in a finite buffer if one is given."""
    load, rate = mean_load(mix), mean_load(servers)
    spare, channels = rate - load, [*mix, *servers]
    unstable = instability(mix, servers)
    found = {"stable": unstable is None, "utilization": load / rate, "reason": unstable}
    try:
        variance = total(channels, _long_run)
        if buffer is not None:
            found["finite_buffer"] = brownian_workload(-spare, variance, buffer)
        if not unstable:
            method = _method(mix, servers)
            exact = method != "index_of_dispersion"
            relaxation = _over(_over(variance, spare), spare) / 2
            felt = variance if exact else total(channels, lambda s: _variance_at(s, relaxation))
            mean = _over(felt, spare) / 2
            found |= {"method": method, "exact": exact, "heavy_traffic": _over(variance, spare) / 2}
            found |= {"mean_workload": mean, "mean_delay": mean / rate}
            if math.isinf(mean):
                found["reason"] = "the index of dispersion gives no finite mean for this mix"
    except NotApplicableError as error:
        found["reason"] = unstable or str(error)
    return Workload.model_validate(found)


def _over(variance: float, spare: float) -> float:
    """Steady flows may fill a link exactly, and still never queue."""
    if variance == 0:
        return 0.0
    return variance / spare if spare > 0 else math.inf
