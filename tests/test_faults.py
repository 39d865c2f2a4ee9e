"""A short fault run. scripts/fault_run.py is the long one."""

import itertools
import os
import signal
import threading
from contextlib import closing
from pathlib import Path

import pytest

from scripts.faults import setups
from scripts.faults.controller import Client, Violation
from tests.support.redis import wait_for

EXAMPLE = Path(__file__).parents[1] / "examples" / "tailgate.toml"
VOICE = {"class": "voice", "links": ["trunk-1"]}
SHORT_RUN = {
    setups.standalone: setups.FAULTS[setups.standalone],
    setups.sentinel: (setups.kill_master, setups.planned_failover),
    setups.cluster: (setups.move_slot,),
}


@pytest.mark.parametrize("setup", SHORT_RUN)
def test_the_ledger_comes_through_faults_exactly_right(tmp_path, setup):
    with setup(tmp_path, controllers=4) as trial:
        for fault in SHORT_RUN[setup]:
            trial.suffer(fault, operations=200)
        trial.finish()
    assert all(trial.tally[kind] for kind in ("admitted", "refused", "released", "answered 503"))


def test_the_audit_notices_a_lost_call_an_unknown_call_and_a_second_charge(tmp_path):
    with setups.standalone(tmp_path, controllers=1) as trial:
        trial.suffer(lambda trial: None, operations=20)
        id, call = next(iter(trial.controllers[0].held.items()))
        trial.probe.settle("DELETE", f"/v1/calls/{id}", statuses=(204,))
        trial.probe.settle("PUT", "/v1/calls/stranger", call, (200, 201))
        with pytest.raises(Violation, match=f"lost: ..{id}.*never acknowledged: ..stranger"):
            trial.audit()

        trial.check_counts()
        client, counts = trial.store.client(), "tailgate:{default}:counts"
        client.hincrby(counts, client.hkeys(counts)[0], 1)
        with pytest.raises(Violation, match="tailgate check"):
            trial.check_counts()


def test_every_acknowledged_call_outlasts_kill_9_of_the_service_and_its_private_redis(serve):
    server = serve("--config", EXAMPLE)
    acknowledged = []

    def admit_until_killed(prefix):
        with closing(Client([server.port])) as client:
            for number in itertools.count():
                id = f"{prefix}-{number}"
                if not (answer := client.ask(0, "PUT", f"/v1/calls/{id}", VOICE)):
                    return
                if answer.status == 201:
                    acknowledged.append(id)

    senders = [threading.Thread(target=admit_until_killed, args=(name,)) for name in "abcd"]
    for sender in senders:
        sender.start()
    try:
        wait_for(lambda: len(acknowledged) >= 200, "admissions")
        # The private Redis writes its process group there.
        os.killpg(int((server.directory / "data" / "redis.lock").read_text()), signal.SIGKILL)
    finally:
        server.kill()
        for sender in senders:
            sender.join()

    server.start()
    with closing(Client([server.port])) as client:
        found = client.calls()
    assert found.keys() >= set(acknowledged)
    assert server.api.get("/v1/links/trunk-1").json()["calls"] == len(found)
