"""Tailgate beside its rivals: top rates, latency, and what happens past the top."""

import re
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.admission.rig import Result, rival, show, tailgate, wrk
from tests.support import scenario as do
from tests.support.redis import Standalone
from tests.support.service import Server

_BARE, _EMPTY, _USUAL = "bare ASGI reply", "empty FastAPI route", "usual design"
_RIVALS = {
    _BARE: "bare",
    _EMPTY: "empty",
    _USUAL: "usual",
    "usual design with `limits`": "with_limits",
}
_TARGET = {"kind": "queue", "buffer": 50, "probability": 1e-9}


def prepare(
    server: Server, redis: Standalone, workload: str, policy: str = "effective_bandwidth"
) -> None:
    """About 900 places for the 1,000 calls that the mixed workload would hold."""
    redis.command("FLUSHALL")
    capacity = 1e12 if workload == "admits" else 179_500 if policy == "certified" else 153_000
    do.ok(do.put_link(server.api, "l0", capacity, target=_TARGET, policy=policy))
    do.ok(do.put_class(server.api, "c0", {"kind": "periodic", "rate": 170}))
    if policy == "certified":
        for count in (950, 900):
            body = do.terms("c0", ["l0"], count=count)
            do.patiently(partial(server.api.put, "/v1/calls/x?dry_run=true", json=body))


def _medians(
    runs: dict[tuple[str, str], Callable[[], Result]], rounds: int
) -> dict[tuple[str, str], Result]:
    """The runs take turns, so that a slow spell of the machine falls on all alike."""
    results = defaultdict(list)
    for _ in range(rounds):
        for key, run in runs.items():
            results[key].append(run())
    return {key: Result(*map(median, zip(*each, strict=True))) for key, each in results.items()}


def compare(directory: Path, seconds: int, rounds: int) -> None:
    with ExitStack() as stack:
        redis = stack.enter_context(Standalone(directory / "redis"))
        urls = {title: stack.enter_context(rival(name, redis)) for title, name in _RIVALS.items()}
        server = stack.enter_context(tailgate(directory, redis.url))

        def theirs(title: str, workload: str, **options: float) -> Result:
            redis.command("FLUSHALL")
            return wrk(urls[title], workload, seconds, **options)

        def ours(workload: str, policy: str = "effective_bandwidth", **options: float) -> Result:
            prepare(server, redis, workload, policy)
            return wrk(server.url, workload, seconds, **options)

        runs = {(title, "admits"): partial(theirs, title, "admits") for title in urls}
        runs |= {(title, "mixed"): partial(theirs, title, "mixed") for title in list(urls)[:3]}
        runs |= {
            ("Tailgate", workload): partial(ours, workload) for workload in ("admits", "mixed")
        }
        runs["Tailgate, `certified`", "mixed"] = partial(ours, "mixed", "certified")
        runs["Tailgate, `/v1/batch`", "mixed"] = partial(ours, "batch")
        runs["Tailgate, `/v1/batch`, `certified`", "mixed"] = partial(ours, "batch", "certified")
        top = _medians(runs, rounds)

        def cells(title: str, workload: str) -> tuple[str, ...]:
            if (title, workload) not in top:
                return ("",) * 3
            rate = top[title, workload].rate
            ratios = (f"{rate / top[other, workload].rate:.2f}" for other in (_EMPTY, _USUAL))
            return (f"{rate:,.0f}", *ratios)

        show(
            "Top rate",
            ("", "admissions/s", "÷ empty", "÷ usual", "mixed/s", "÷ empty", "÷ usual"),
            *(
                (t, *cells(t, "admits"), *cells(t, "mixed"))
                for t in dict.fromkeys(t for t, _ in top)
            ),
        )

        full = top["Tailgate", "mixed"]
        think_ms = 64_000 / (full.rate / 2) - 1.5
        latency = _medians(
            {
                (_USUAL, "one connection"): partial(theirs, _USUAL, "admits", connections=1),
                ("Tailgate", "one connection"): partial(ours, "admits", connections=1),
                ("Tailgate", "half the top rate"): partial(ours, "mixed", think_ms=think_ms),
                (_BARE, "the same pauses"): partial(theirs, _BARE, "mixed", think_ms=think_ms),
            },
            rounds,
        ) | {("Tailgate", "top rate"): full}
        show(
            "Latency",
            ("", "load", "requests/s", "median, ms", "p99, ms"),
            *(
                (*key, f"{r.rate:,.0f}", f"{r.p50:.2f}", f"{r.p99:.2f}")
                for key, r in latency.items()
            ),
        )
        outcomes = ("admitted", "refused", "pending", "error")
        counts = (
            do.metric(server.api, "tailgate_decisions_total", outcome=each) for each in outcomes
        )
        releases = do.metric(server.api, "tailgate_releases_total")
        show(
            "Tailgate's answers",
            (*outcomes, "released"),
            (*(f"{n:,.0f}" for n in (*counts, releases)),),
        )


def overload(directory: Path, seconds: int, _: int) -> None:
    rows = []
    with Standalone(directory / "redis") as redis, tailgate(directory, redis.url) as server:
        status = Path(f"/proc/{server.process.pid}/status")
        for workload, connections in (("admits", 64), ("admits", 4000), ("batch", 1000)):
            prepare(server, redis, workload)
            waits: list[float] = []
            stop = threading.Event()
            probe = threading.Thread(target=_time_refusals, args=(server, stop, waits))
            probe.start()
            run = wrk(server.url, workload, seconds, connections=connections)
            stop.set()
            probe.join()
            peak = int(re.findall(r"VmHWM:\s+(\d+)", status.read_text())[0]) // 1024
            served, wait = run.rate * (1 - run.not_2xx), f"{median(waits):.0f}" if waits else ""
            rows.append(
                (
                    workload,
                    connections,
                    f"{served:,.0f}",
                    f"{run.not_2xx:.0%}",
                    wait,
                    f"{run.p99:.0f}",
                    peak,
                )
            )
            time.sleep(1)
    heading = (
        "workload",
        "connections",
        "decisions/s",
        "503",
        "median 503, ms",
        "p99, ms",
        "peak MiB",
    )
    show("Past the top rate", heading, *rows)


def _time_refusals(server: Server, stop: threading.Event, waits: list[float]) -> None:
    while not stop.wait(0.02):
        started = time.perf_counter()
        if server.api.delete("/v1/calls/probe").status_code == 503:
            waits.append(1000 * (time.perf_counter() - started))
