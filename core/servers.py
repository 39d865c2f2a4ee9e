"""Servers are sources read at −θ: what a source would bring is what the server could serve.

A set of independent servers has the effective capacity C(θ) = −Σ Λⱼ(−θ)/θ, which falls from its
mean rate at θ = 0 to its least rate at θ = ∞. A backlog that decays at the rate ζ per cell gives a
delay that decays at η = ζ·C(ζ) per second. Whitt (1993), (1.13)–(1.18).

An exponential server of rate 1 has η = 1 − e^{−ζ}:

>>> exponential = [Servers(source={"kind": "poisson", "rate": 1})]
>>> round(math.exp(-backlog_decay(exponential, 0.25)), 12)
0.75
"""

import math
import sys
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field, field_validator
from scipy.optimize import minimize_scalar

from core.errors import NotApplicableError
from core.mix import Count, Group, bandwidth, mean_load
from core.processes import Fluid, Process, Regulated
from core.roots import crossing
from core.sources import AnySource, Source


class Servers(Group):
    """`count` independent servers, each of which can serve what `source` would bring."""

    count: Annotated[Count, Field(ge=1)] = 1

    @field_validator("source")
    @classmethod
    def _promises_service(cls, source: AnySource) -> AnySource:
        if any(isinstance(part, Regulated) for part in known_processes(source)):
            raise ValueError(
                "a traffic contract limits a rate from above and promises no service, "
                "so it cannot describe a server"
            )
        return source


def known_processes(source: Source) -> tuple[Process, ...]:
    """The source's structures, or none if only its Λ(θ) is known."""
    try:
        return source.processes()
    except NotApplicableError:
        return ()


def constant_rate(servers: Sequence[Servers]) -> float | None:
    """The total rate if every server works at one steady rate, else None."""
    for server in servers:
        parts = known_processes(server.source)
        if not parts or not all(map(_is_steady, parts)):
            return None
    return mean_load(servers)


def _is_steady(process: Process) -> bool:
    return isinstance(process, Fluid) and process.rates.min() == process.rates.max()


def effective_capacity(servers: Sequence[Servers], theta: float) -> float:
    """C(θ). Gaussian noise can make it negative."""
    return bandwidth(servers, -theta)


def backlog_decay(servers: Sequence[Servers], eta: float) -> float:
    """The least ζ with ζ·C(ζ) = η; NotApplicableError if the servers alone are too erratic."""
    mean = mean_load(servers)
    if eta == 0 or math.isinf(eta):
        return eta

    def delay_decay(theta: float) -> float:
        return theta * effective_capacity(servers, theta)

    # ζ·C(ζ) is concave and below ζ·mean: walk up from there until it passes η or stops rising.
    low, theta, best = 0.0, max(eta / mean if mean > 0 else math.inf, sys.float_info.min), 0.0
    before = 0.0
    while math.isfinite(theta):
        reached = delay_decay(theta)
        if not reached > best:
            top = minimize_scalar(
                lambda x: -max(delay_decay(float(x) * theta), 0.0) / eta,
                bounds=(before / theta, 1.0),
                method="bounded",
                options={"xatol": 1e-12},
            )
            low, theta = before, float(top.x) * theta
            best = max(best, reached := delay_decay(theta))
            if not reached >= eta:
                break
        if reached >= eta:
            return crossing(lambda x: delay_decay(x) / eta - 1, low, theta)
        before, low, theta, best = low, theta, 2 * theta, reached
    raise NotApplicableError(
        f"the servers cannot meet the delay target even with no calls: it needs the delay's tail "
        f"to decay at {eta:.6g} per second, and their own pauses allow at most {best:.6g}"
    )
