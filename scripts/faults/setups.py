"""The faults, and the Redis set-ups that must come through each with no call lost."""

import itertools
import time
from contextlib import contextmanager

from scripts.faults.controller import expect
from scripts.faults.proxy import LossyProxy
from scripts.faults.trial import Trial
from tests.support.redis import HOST, Cluster, Sentinel, Standalone

_PROBE = {"class": "thin", "links": ["spare"]}
_turns = itertools.count()


def _master(trial):
    store = trial.store
    if isinstance(store, Cluster):
        return store.owner()
    return store.master if isinstance(store, Sentinel) else store


def _expect_outage(trial):
    """Each replica answers an admission with 503, and stays alive. Returns the ids it tried."""
    tried = []
    for replica in range(len(trial.replicas)):
        trial.wait(lambda r=replica: trial.probe.ask(r, "GET", "/healthz"), "a live replica")
        tried.append(f"/v1/calls/probe-{next(_turns)}")
        answer = trial.probe.ask(replica, "PUT", tried[-1], _PROBE)
        expect(answer and answer.status == 503, f"in an outage an admission got {answer}")
    return tried


def _release(trial, paths):
    for path in paths:
        trial.probe.settle("DELETE", path, statuses=(204,))


def kill_replica(trial):
    replica = trial.replicas[next(_turns) % len(trial.replicas)]
    replica.kill()
    trial.work(50)
    replica.start()


def kill_redis(trial):
    master = _master(trial)
    master.kill()
    _expect_outage(trial)
    time.sleep(0.3)
    master.start()


def pause_redis(trial):
    master = _master(trial)
    master.pause()
    try:
        tried = _expect_outage(trial)
    finally:
        master.resume()
    # A 503 does not say whether the call was admitted.
    _release(trial, tried)


def drop_replies(trial):
    """Replies are lost between Redis and the replicas, then on the way to the controllers."""
    proxy = trial.proxy
    for how in ["cut"] * 10 + ["silent"]:
        dropped = proxy.dropped
        proxy.lose_a_reply(how)
        trial.wait(lambda dropped=dropped: proxy.dropped > dropped, "a reply to be lost")
        trial.work(10)
    for controller in trial.controllers:
        controller.replies_to_lose = 1
    trial.wait(lambda: not any(c.replies_to_lose for c in trial.controllers), "lost replies")


def flush_scripts(trial):
    for _ in range(3):
        _master(trial).command("SCRIPT", "FLUSH")
        trial.work(20)


def fill_redis(trial):
    """Admissions get 503, and releases still work."""
    master, call = _master(trial), f"/v1/calls/probe-{next(_turns)}"
    trial.probe.settle("PUT", call, _PROBE, (200, 201))
    master.command("CONFIG", "SET", "maxmemory", 1)
    try:
        _expect_outage(trial)
        _release(trial, [call])
        trial.probe.settle("GET", call, statuses=(404,))
        time.sleep(0.3)
    finally:
        master.command("CONFIG", "SET", "maxmemory", 0)


def kill_master(trial):
    trial.store.revive(trial.store.kill_master())


def planned_failover(trial):
    trial.store.failover()


def move_slot(trial):
    trial.store.move_slot(pause=0.05)


@contextmanager
def standalone(directory, **options):
    with Standalone(directory / "redis") as store, LossyProxy(store.port) as proxy:
        trial = Trial(directory, store, f"redis://{HOST}:{proxy.port}/0", **options)
        trial.proxy = proxy
        with trial:
            yield trial


@contextmanager
def sentinel(directory, **options):
    # Waiting for every replica is what makes it safe to promote any of them.
    with (
        Sentinel(directory / "redis", replicas=1) as store,
        Trial(directory, store, store.url, "--wait-replicas", 1, **options) as trial,
    ):
        yield trial


@contextmanager
def cluster(directory, **options):
    with Cluster(directory / "redis") as store, Trial(directory, store, store.url, **options) as t:
        yield t


FAULTS = {
    standalone: (kill_redis, kill_replica, pause_redis, drop_replies, flush_scripts, fill_redis),
    sentinel: (kill_master, kill_replica, flush_scripts, fill_redis, planned_failover),
    cluster: (move_slot, kill_redis, kill_replica, pause_redis, flush_scripts, fill_redis),
}
