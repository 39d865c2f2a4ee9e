import pytest

from core.link import Link
from core.mix import Calls
from core.proofs import most_calls, proves
from core.sources import parse_source
from core.tails.exact import exact_tail
from tests.core.proofs.mixes import ADMISSION, Ledger, link_of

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


# tests/app/test_certified_cases.py fills the reference links. These carry the same kinds of calls.
@pytest.mark.parametrize(
    ("like", "capacity", "buffer", "probability", "others"),
    [
        (0, 353_207, 300, 1e-9, 0),
        (1, 34_000, 10, 1e-3, 0),
        (1, 353_207, 100, 1e-12, 0),
        (2, 30_001, 500, 1e-6, 4),
        (2, 20_001, 0, 1e-5, 3),
        (3, 1550, 33.3, 1e-4, 0),
    ],
)
def test_a_link_filled_call_by_call_takes_exactly_what_fits_with_few_proofs(
    like, capacity, buffer, probability, others
):
    link, source = link_of(capacity, buffer, probability), parse_source(ADMISSION[like]["source"])
    background = [Calls(source=c["source"], count=others) for c in ADMISSION[like]["background"]]
    ledger = Ledger(link, {"new": source} | ({"old": background[0].source} if others else {}))
    assert all(ledger.admit("old") for _ in range(others))
    while ledger.admit("new"):
        pass
    most = ledger.counts["new"]
    full, over = ([*background, Calls(source=source, count=n)] for n in (most, most + 1))
    tails = [exact_tail(capacity, mix, [buffer]).values[0] for mix in (full, over)]
    assert tails[0] <= probability < tails[1]
    assert ledger.proofs <= 2 + len(background)
    assert ledger.sharp_proofs <= 1
    assert most_calls(link, background, source) == most
    assert proves(link, full)
    assert not proves(link, over)
