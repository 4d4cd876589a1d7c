"""On random networks, whose outages may or may not be survivable."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import powerflow_models as pm
from powerflow_models.network.conventions import RESPONSES
from powerflow_models.testing import assert_secure, feasible_cases


@st.composite
def with_outages(draw, extras=True):
    """Each branch has a twin, so that outages seldom cut anything off."""
    case = draw(feasible_cases(max_buses=5, extras=extras))
    case.branch = np.vstack([case.branch, case.branch])
    case.branch[:, [pm.Branch.R, pm.Branch.X]] *= 2
    case.branch[:, [pm.Branch.B, pm.Branch.RATE_A]] *= 0.5, 0.6
    every = [{"branch": row + 1} for row in range(len(case.branch))]
    every += [{"generator": row + 1} for row in range(1, len(case.gen))]
    return case, draw(st.lists(st.sampled_from(every), min_size=2, max_size=4, unique_by=str))


def slightly_above(cost):
    return cost + 1e-5 * max(abs(cost), 1)


@pytest.mark.parametrize("model", ["ac", "dc"])
@given(
    drawn=with_outages(), redispatch=st.sampled_from([0, 0.1]), response=st.sampled_from(RESPONSES)
)
def test_the_verdict_is_that_of_an_analysis_of_the_saved_case(model, drawn, redispatch, response):
    options = {"model": model, "redispatch": redispatch, "response": response}
    found = pm.solve_secure_opf(*drawn, emergency=1.6, **options)
    assume(found.has_dispatch)
    assert found.status in ("optimal", "acceptable", "infeasible")
    if found.success:
        assert_secure(found)
    else:
        assert len(found.remaining) and found.outages.message[found.remaining[0]]


@given(drawn=with_outages())
def test_in_dc_more_outages_never_lower_the_cost(drawn):
    case, outages = drawn
    more = pm.solve_secure_opf(case, outages, emergency=1.6, model="dc")
    fewer = pm.solve_secure_opf(case, outages[1:], emergency=1.6, model="dc")
    if more.success:
        assert fewer.success and fewer.objective <= slightly_above(more.objective)
    elif more.has_dispatch:
        assert fewer.violation <= more.violation + 1e-2


@given(drawn=with_outages())
def test_in_dc_more_redispatch_never_raises_the_cost(drawn):
    found = [
        pm.solve_secure_opf(*drawn, emergency=1.6, model="dc", redispatch=share)
        for share in (0, 0.05, 0.3)
    ]
    for less, more in pairwise(found):
        if less.success:
            assert more.success and more.objective <= slightly_above(less.objective)
        elif less.has_dispatch:
            assert more.violation <= less.violation + 1e-2
