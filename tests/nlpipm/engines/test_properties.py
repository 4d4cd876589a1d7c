"""What must hold for every engine on random problems."""

from dataclasses import replace
from itertools import product

import pytest
from hypothesis import Phase, given, seed, settings
from numpy.testing import assert_allclose

from nlpipm import solve
from nlpipm.testing import (
    assert_kkt,
    assert_same_answer,
    infeasible_qps,
    nonconvex_nlps,
    planted_qps,
    restated,
    unbounded_qps,
)

METHODS = ["pd", "pc", "mcc", "wmcc"]
BACKENDS = [None, "superlu"]
"""Each pass of tests/check.py has another default."""
HARDSHIPS = {
    "plain": {},
    "degenerate": {"degenerate": True},
    "badly scaled": {"badly_scaled": True},
    "both": {"degenerate": True, "badly_scaled": True},
}

# Shrinking a problem that runs to the iteration limit takes minutes: leave it to the long profile.
PHASES = [Phase.generate] if settings().derandomize else list(Phase)


def for_all(examples):
    return lambda test: settings(phases=PHASES)(given(example=examples)(test))


every_method = pytest.mark.parametrize("method", METHODS)
every_backend = pytest.mark.parametrize("backend", BACKENDS)


def assert_success_is_true(problem, result):
    assert_kkt(problem, result, tolerance=1e-6 if result.status == "optimal" else 1e-4)


@every_method
@every_backend
@pytest.mark.parametrize("hardship", HARDSHIPS)
def test_planted_qps_are_solved(method, backend, hardship):
    @for_all(planted_qps(**HARDSHIPS[hardship]))
    def check(example):
        result = solve(example.problem, method=method, backend=backend)
        assert result.success, result.message
        assert_success_is_true(example.problem, result)
        assert result.objective == pytest.approx(example.objective, rel=1e-5, abs=1e-5)

    check()


@seed(4137125875)
@settings(max_examples=150, phases=[Phase.generate], derandomize=False)
@given(planted_qps(**HARDSHIPS["both"]))
def test_many_degenerate_and_badly_scaled_qps_are_solved(example):
    assert solve(example.problem).success


@for_all(planted_qps())
def test_engines_and_back_ends_agree_where_convex(example):
    first, *others = (
        solve(example.problem, method=method, backend=backend)
        for method, backend in product(METHODS, BACKENDS)
    )
    for result in (first, *others):
        assert_allclose(result.x, example.x, atol=1e-6)
        # Independent active rows make the multipliers unique too.
        for name in ("lam", "pi", "z_lower", "z_upper"):
            assert_allclose(getattr(result, name), getattr(first, name), atol=1e-4)


@every_method
@for_all(planted_qps())
def test_planted_qps_are_solved_from_their_functions_alone(method, example):
    missing = dict.fromkeys(["gradient", "equality_jacobian", "inequality_jacobian", "hessian"])
    result = solve(replace(example.problem, **missing), method=method)
    assert result.success, result.message
    assert_success_is_true(example.problem, result)


@every_method
@pytest.mark.parametrize("derivatives", [True, False])
@for_all(restated(planted_qps()))
def test_the_answer_is_the_same_in_any_units(method, derivatives, example):
    assert_same_answer(example, derivatives=derivatives, method=method)


@every_method
@every_backend
@pytest.mark.parametrize("hardship", ["plain", "both"])
def test_success_implies_kkt_on_nonconvex_problems(method, backend, hardship):
    successes = []

    @for_all(nonconvex_nlps(**HARDSHIPS[hardship]))
    def check(example):
        result = solve(example.problem, method=method, backend=backend)
        assert result.status != "unbounded"
        successes.append(result.success)
        if result.success:
            assert_success_is_true(example.problem, result)

    check()
    assert sum(successes) >= 0.7 * len(successes)  # or the implication would say little


@every_method
@every_backend
@for_all(infeasible_qps())
def test_convex_infeasible_problems_are_reported(method, backend, example):
    assert solve(example.problem, method=method, backend=backend).status == "infeasible"


@every_method
@every_backend
@for_all(unbounded_qps())
def test_convex_unbounded_problems_are_reported(method, backend, example):
    assert solve(example.problem, method=method, backend=backend).status == "unbounded"
