"""What a trace shows with no model: its leaky bucket, its queue's decay rate, its Hurst parameter.

The least burst σ with A(s, t) ≤ σ + ρ(t − s) throughout is the highest backlog of a queue served
at ρ. The decay rate is the slope of −log P(backlog > x), by regression: Whitt (1993), §10. Where
Var A(t) grows like t^{2H} with H > ½, the traffic is long-range dependent, and its tails are not
exponential: de Veciana and Walrand (1995), §3.

An M/M/1 queue at a load of 0.5 has the decay rate 0.5:

>>> rng = np.random.default_rng(1)
>>> times, sizes = rng.exponential(2.0, 200_000).cumsum(), rng.exponential(1.0, 200_000)
>>> round(own_queue(Trace.of_arrivals(times, sizes), rate=1.0).decay_rate, 1)
0.5
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.traces.trace import Trace
from core.traces.windows import Scale

# The regression stops at the highest level that this many busy periods reach.
_BUSY_PERIODS = 20
_HURST_WINDOWS = (12, 1000)


class OwnQueue(NamedTuple):
    burst: float
    # None if the queue is too seldom busy, or too seldom empty, to show one.
    decay_rate: float | None


def own_queue(trace: Trace, rate: float) -> OwnQueue:
    """The trace alone in a queue served at `rate`."""
    backlog = trace.backlog(rate)
    burst = float(backlog.max())
    noise = 1e-13 * (trace.mean_rate + rate) * trace.duration
    found = backlog if trace.slot else backlog - trace.sizes
    starts = np.flatnonzero(found <= noise)
    del found
    if burst <= noise:
        return OwnQueue(0.0, None)
    if rate <= trace.mean_rate or not 2 * _BUSY_PERIODS <= len(starts) < len(backlog):
        return OwnQueue(burst, None)
    top = np.partition(np.maximum.reduceat(backlog, starts), -_BUSY_PERIODS)[-_BUSY_PERIODS]
    levels = np.linspace(0.15, 0.9, 16) * top
    tail = trace.tail(backlog, rate, levels)
    if top <= noise or not 0 < tail[-1] < tail[0]:
        return OwnQueue(burst, None)
    slope = np.polyfit(levels / top, np.log(tail), 1, w=tail**0.25)[0]
    return OwnQueue(burst, float(-slope / top))


def hurst(scales: Sequence[Scale]) -> float | None:
    """Half the slope of log Var A(t) against log t, over the longest windows that are plentiful."""
    fewest, most = _HURST_WINDOWS
    used = [scale for scale in scales if fewest <= scale.windows <= most]
    if len(used) < 4 or any(scale.variance <= (1e-9 * scale.mean) ** 2 for scale in used):
        return None
    unbiased = [(scale.slots, scale.variance / (1 - 1 / scale.windows)) for scale in used]
    lengths, variances = np.log(unbiased).T
    slope = np.polyfit(lengths, variances, 1, w=[scale.windows**0.25 for scale in used])[0]
    return float(np.clip(slope / 2, 0, 1))
