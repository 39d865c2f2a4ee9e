import pytest

from core.link import Link
from core.mix import Calls
from core.proofs import most_calls, proves
from core.sources import parse_source
from tests.core.proofs.mixes import ADMISSION, Ledger

PLAIN_WINDOW_SUM = {
    "bursty on-off Poisson calls on OC-3": 19,
    "data calls beside 8 video calls": 69,
}


def name(case):
    return case["name"]


@pytest.mark.parametrize("case", ADMISSION, ids=name)
def test_bounds_alone_prove_at_least_the_published_number(case):
    link, background = Link(**case["link"]), [Calls(**calls) for calls in case["background"]]
    most = most_calls(link, background, parse_source(case["source"]), sharp=False)
    least = case.get("published_bound", PLAIN_WINDOW_SUM.get(case["name"], 0.97 * case["exact"]))
    assert least <= most <= case["exact"]


# tests/app/test_certified_cases.py fills every case.
@pytest.mark.parametrize("case", ADMISSION[:3], ids=name)
def test_a_link_filled_call_by_call_takes_exactly_what_fits_with_few_proofs(case):
    link, background = Link(**case["link"]), [Calls(**calls) for calls in case["background"]]
    source = parse_source(case["source"])
    old = {f"old-{index}": calls for index, calls in enumerate(background)}
    ledger = Ledger(link, {"new": source} | {key: calls.source for key, calls in old.items()})
    assert all(ledger.admit(key) for key, calls in old.items() for _ in range(calls.count))
    while ledger.admit("new"):
        pass
    assert ledger.counts["new"] == case["exact"]
    assert ledger.proofs <= 2 + len(background)
    assert ledger.sharp_proofs <= 1
    assert most_calls(link, background, source) == case["exact"]
    assert not proves(link, [*background, Calls(source=source, count=case["exact"] + 1)])
