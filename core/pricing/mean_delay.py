"""Targets on the mean delay."""

from core.link import Link, Priority
from core.mix import total
from core.sources import Source
from core.targets import PriorityTarget

PRIORITY_ROWS = 5
PRODUCT = (2, 3, 4)


def capacity(link: Link, delay: float) -> float:
    rate = link.mean_rate()
    return rate - total(link.servers or (), lambda s: s.cumulant_rate(2)) / rate / delay / 2


def charge(source: Source, rate: float, delay: float) -> float:
    return source.mean_bandwidth() + source.cumulant_rate(2) / rate / delay / 2


def priority_charge(
    source: Source, rate: float, target: PriorityTarget, priority: Priority
) -> tuple[float, tuple[float, ...]]:
    load = source.mean_bandwidth() / rate
    wait = source.cumulant_rate(2) / rate / rate / 2
    high = load if priority == "high" else 0.0
    low = wait / target.low_delay
    return (load + low) * rate, (high + wait / target.high_delay, low, load, high)
