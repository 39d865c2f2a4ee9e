"""Five unlike classes coming and going at the edge of an OC-12 link: python -m benchmarks.certified

Calls are offered over HTTP, one at a time, at about 1.3 times what the link could carry on its mean
rate alone. The same offers go to a link of each policy. It reports the load that each carries, how
many certified decisions needed a new proof (the goal is at most 5%), the CPU time of a new bound
(the goal is 20 ms), and the simulated tail of a mix at the certified edge.
"""

import argparse
import os
import statistics
import tempfile
import time
from collections import Counter
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import httpx
import numpy as np

from core.link import Link
from core.mix import Calls, mean_load
from core.proofs import certify, most_calls
from core.sources import EXAMPLES, parse_source
from core.tails.bounds import upper_bound
from core.tails.simulation import simulate
from tests.support.scenario import admit, metric, ok, patiently, put_class, put_link
from tests.support.service import Server

LINK = {"capacity": "OC-12", "target": {"kind": "queue", "buffer": 2000, "probability": 1e-6}}
CLASSES = {
    "voice": EXAMPLES["on_off"],
    "circuit": EXAMPLES["periodic"],
    "video": EXAMPLES["markov_fluid"],
    "data": {"kind": "mmpp", "generator": [[-10, 10], [40, -40]], "rates": [0, 3000]},
    "contract": EXAMPLES["leaky_bucket"],
}
# The mean number of calls of each class that an endless link would carry.
OFFERED = np.array([3400, 1250, 220, 650, 100])
NAMES = list(CLASSES)
SOURCES = {name: parse_source(source) for name, source in CLASSES.items()}


class Run(NamedTuple):
    mixes: list[dict[str, int]]
    refused: list[tuple[dict[str, int], str]]
    waited: float
    ahead: float
    seconds: list[float]


def mix_of(counts: dict[str, int]) -> dict[str, Calls]:
    return {name: Calls(source=SOURCES[name], count=counts[name]) for name in NAMES}


def proofs_so_far(api: httpx.Client) -> np.ndarray:
    ahead = metric(api, "tailgate_proofs_total", effort="ahead")
    return np.array([metric(api, "tailgate_proofs_total") - ahead, ahead])


def churn(api: httpx.Client, policy: str, decisions: int) -> Run:
    """Fills the link, then offers calls as a Poisson stream with exponential holding times."""
    ok(put_link(api, policy, **LINK, policy=policy))
    offers, endings = np.random.default_rng(1), np.random.default_rng(2)
    carried: list[tuple[str, str]] = []
    counts, mixes, refused, seconds = Counter(dict.fromkeys(NAMES, 0)), [], [], []

    def offer(call: str) -> bool:
        name = NAMES[offers.choice(len(NAMES), p=OFFERED / OFFERED.sum())]
        started = time.perf_counter()
        reply = patiently(lambda: admit(api, call, name, links=[policy]))
        seconds.append(time.perf_counter() - started)
        ok(reply, 201, 409)
        if reply.status_code == 201:
            carried.append((call, name))
            counts[name] += 1
        else:
            refused.append(({**counts, name: counts[name] + 1}, name))
        return reply.status_code == 201

    for number in range(OFFERED.sum()):
        offer(f"{policy}-first-{number}")
    refused.clear()
    seconds.clear()
    before = proofs_so_far(api)
    for number in range(decisions):
        while endings.random() < len(carried) / (len(carried) + OFFERED.sum()):
            call, name = carried.pop(endings.integers(len(carried)))
            ok(api.delete(f"/v1/calls/{call}"))
            counts[name] -= 1
        offer(f"{policy}-{number}")
        mixes.append(dict(counts))
    waited, ahead = proofs_so_far(api) - before
    return Run(mixes, refused, waited, ahead, seconds)


def report_loads(link: Link, runs: dict[str, Run]) -> None:
    print(f"{'policy':20} {'calls':>6} {'mean load':>10} {'refused':>8} {'median decision':>16}")
    for policy, run in runs.items():
        calls = statistics.fmean(sum(counts.values()) for counts in run.mixes)
        load = statistics.fmean(mean_load(list(mix_of(n).values())) for n in run.mixes[::20])
        print(
            f"{policy:20} {calls:6.0f} {load / link.mean_rate():10.1%} "
            f"{len(run.refused) / len(run.mixes):8.1%} "
            f"{1e3 * statistics.median(run.seconds):13.2f} ms"
        )
    print("(peak_rate carries no data calls: arrivals at random have no peak rate)")


def report_proofs(link: Link, run: Run) -> None:
    decisions = len(run.mixes)
    print(
        f"\n{1 - run.waited / decisions:.2%} of {decisions} certified decisions needed no new "
        f"proof: {run.waited:.0f} were waited for, and {run.ahead:.0f} made ahead of need"
    )
    times = []
    for counts, name in run.refused[:: max(len(run.refused) // 100, 1)]:
        mix, started = mix_of(counts), time.process_time()
        certify(link, mix, name, sharp=False)
        times.append(1e3 * (time.process_time() - started))
    first, median, slow = times[0], *np.percentile(times[1:], [50, 99])
    print(
        f"a new bound at the edge: median {median:.1f} ms of CPU, 99th percentile {slow:.1f} ms; "
        f"the first, which builds the tables, is {first / median:.0f} times the median"
    )


def report_tail(link: Link, counts: dict[str, int], seconds: float) -> None:
    capacity, buffer, target = link.tail_target()
    others = list(mix_of(counts | {"voice": 0}).values())
    counts = counts | {"voice": most_calls(link, others, SOURCES["voice"])}
    mix = list(mix_of(counts).values())
    [bound] = upper_bound(capacity, mix, [buffer])
    found = simulate(capacity, mix, buffer, seed=1, seconds=seconds)
    print(f"\nat the certified edge, {counts}:")
    print(f"  target {target:.3g}, proved bound {bound.value:.3g} ({bound.method})")
    print(f"  simulated {found.value:.3g}, 95% interval {found.low:.3g} to {found.high:.3g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--decisions", type=int, default=5000, help="offers after the link is full")
    parser.add_argument("--simulate", type=float, default=60, help="most seconds of simulation")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory, Server(directory) as server:
        for name, source in CLASSES.items():
            ok(put_class(server.api, name, source))
        policies = ("peak_rate", "effective_bandwidth", "certified")
        runs = {policy: churn(server.api, policy, options.decisions) for policy in policies}
    link = Link(**LINK)
    report_loads(link, runs)
    report_proofs(link, runs["certified"])
    last = runs["certified"].mixes[-1]
    report_tail(link, last, options.simulate)
    print("  (a contract is proved for its worst traffic, and simulated as one greedy pattern)")
    report_tail(link, last | {"contract": 0}, options.simulate)


if __name__ == "__main__":
    main()
