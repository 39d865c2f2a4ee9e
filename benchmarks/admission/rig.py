"""The servers under test, and wrk."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import httpx

from tests.support.redis import Standalone, free_port, wait_for
from tests.support.service import Server

TOKEN = "a-token-for-this-benchmark-alone"
BATCH = 100
_WORKLOAD = Path(__file__).with_name("workload.lua")


class Result(NamedTuple):
    rate: float
    p50: float
    p99: float
    not_2xx: float


def wrk(
    url: str,
    workload: str,
    seconds: int,
    *,
    connections: int = 64,
    links: int = 1,
    classes: int = 1,
    think_ms: float = 0,
    prefix: str = "",
) -> Result:
    """`rate` is in decisions a second, latencies are in ms, and `not_2xx` is a fraction."""
    command = ["wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "10s"]
    command += ["-H", f"Authorization: Bearer {TOKEN}", "-s", str(_WORKLOAD), url, "--"]
    command += [workload, f"{workload}{prefix}-", str(links), str(classes), str(think_ms)]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    run = json.loads(output.splitlines()[-1])
    if run["broken"]:
        raise RuntimeError(f"{run['broken']} requests to {url} got no answer")
    rate = run["requests"] / run["seconds"] * (BATCH if workload == "batch" else 1)
    return Result(rate, run["p50"], run["p99"], run["not_2xx"] / run["requests"])


@contextmanager
def rival(name: str, redis: Standalone) -> Iterator[str]:
    port = free_port()
    url = f"http://127.0.0.1:{port}"

    def is_up() -> bool:
        try:
            return bool(httpx.get(url, trust_env=False))
        except httpx.TransportError:
            return False

    command = [sys.executable, "-m", "benchmarks.admission.rivals", name, str(port), redis.url]
    with subprocess.Popen(command) as process:
        try:
            wait_for(is_up, name)
            yield url
        finally:
            process.kill()


@contextmanager
def tailgate(directory: Path, redis_url: str, *flags: Any) -> Iterator[Server]:
    """As shipped, with a token; the empty variable restores the default deadline."""
    env = {"TAILGATE_ADMIN_TOKEN": TOKEN, "TAILGATE_DEADLINE": ""}
    with Server(directory, "--redis-url", redis_url, *flags, env=env) as server:
        server.api.headers["authorization"] = f"Bearer {TOKEN}"
        yield server


def processor_ticks() -> list[int]:
    """Time spent in each state. The last is what the host took from a virtual machine."""
    return [int(ticks) for ticks in Path("/proc/stat").read_text().split()[1:9]]


def show(title: str, *rows: tuple[Any, ...]) -> None:
    """A Markdown table, whose first row is its heading."""
    print(f"\n### {title}\n")
    for row in (rows[0], ("---",) * len(rows[0]), *rows[1:]):
        print("|", " | ".join(map(str, row)), "|", flush=True)
