from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.errors import NotApplicableError
from core.mix import Calls
from core.sources import EXAMPLES
from core.tails.exact import exact_tail
from core.tails.lnt import lnt_bounds
from core.tails.lnt.comparison import asmussen_rolski, duffield
from core.tails.lower import lower_bound
from core.tails.report import tail_report
from tests.core.tails.traffic import (
    BURSTY,
    PERIODIC,
    REFERENCE,
    calls,
    loaded_links,
    on_off,
    poisson,
    quick,
)


@pytest.mark.parametrize("case", REFERENCE["tails"], ids=lambda case: case["name"])
def test_the_reference_tails_lie_between_their_bounds(case):
    asked = case["request"]
    mix = [Calls(**entry) for entry in asked["mix"]]
    found = tail_report(asked["capacity"], mix, asked["levels"], asked["measure"])
    assert found.exact == pytest.approx(case["exact"], rel=1e-4, abs=0)
    assert found.decay_rate == pytest.approx(case.get("decay_rate", found.decay_rate), rel=1e-9)
    for low, truth, high in zip(found.lower_bound, case["exact"], found.upper_bound, strict=True):
        assert 0 < low <= truth <= high
    if "decay_rate" in case:
        asymptote = found.asymptotic_constant * found.approximation[-1]
        assert asymptote == pytest.approx(case["exact"][-1], rel=1e-4, abs=0)


@quick(20)
@given(loaded_links(), st.floats(0.1, 40), st.sampled_from(["backlog", "waiting_time"]))
def test_every_bound_holds_the_exact_tail_of_a_random_mix(link, level, measure):
    asked = (*link, [0, level / link[0] if measure == "waiting_time" else level], measure)
    exact, found = exact_tail(*asked), tail_report(*asked)
    lowers, uppers = [lower_bound(*asked), found.lower_bound], [found.upper_bound]
    for method in (lnt_bounds, asmussen_rolski, duffield):
        with suppress(NotApplicableError):
            bounds = method(*asked)
            lowers, uppers = [*lowers, bounds.lower], [*uppers, bounds.upper]
    for at in (0, 1):
        assert max(column[at] for column in lowers) <= exact.upper[at]
        assert min(column[at] for column in uppers) >= exact.lower[at]
        assert exact.upper[at] <= exact.lower[at] * 1.01 + 1e-100
        assert found.lower_bound[at] <= found.exact[at] <= found.upper_bound[at]


@pytest.mark.parametrize("measure", ["backlog", "waiting_time"])
@pytest.mark.parametrize(
    ("capacity", "mix", "cells"),
    [
        (353207, calls((BURSTY, 25)), 600),
        (170000, calls((PERIODIC, 855)), 50),
        (30001, calls((on_off(3000, 0.05, 0.2), 8), (on_off(1000, 0.1, 0.9), 60)), 2000),
        (10, calls(({"kind": "gaussian", "rate": 8, "variance": 4}, 1)), 20),
    ],
)
def test_the_window_bound_is_within_a_factor_of_fifty(capacity, mix, cells, measure):
    asked = (capacity, mix, [cells / capacity if measure == "waiting_time" else cells], measure)
    [truth] = exact_tail(*asked).values
    assert truth / 50 < lower_bound(*asked)[0] < truth


@pytest.mark.parametrize("kind", EXAMPLES)
def test_every_kind_of_source_gets_figures_or_reasons(kind):
    mix = calls((EXAMPLES[kind], 2))
    found = tail_report(2.5 * mix[0].source.mean_bandwidth(), mix, [20], seconds=2)
    reply = found.model_dump() | found.comparisons.model_dump()
    missing = {name for name, value in reply.items() if value is None}
    assert missing - {"exact_interval", "transient"} == set(found.reasons)


def test_a_mix_too_large_to_solve_is_still_bounded_on_both_sides():
    mix = calls(
        (on_off(170, 0.35, 0.65), 9000), (BURSTY, 90), (PERIODIC, 900), (poisson(9, 30), 90)
    )
    found = tail_report(1_412_830, mix, [2000])
    assert found.exact is None
    assert "no exact solver" in found.reasons["exact"]
    assert 1e-13 < found.lower_bound[0] < found.upper_bound[0] < 1


def test_with_no_time_left_everything_slow_is_skipped():
    found = tail_report(353207, calls((BURSTY, 25)), [600], seconds=0)
    assert (found.exact, found.upper_bound) == (None, None)
    assert "did not finish" in found.reasons["exact"]
    assert found.approximation[0] > 0
