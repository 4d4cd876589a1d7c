"""The kit's problems are what they claim to be, and it catches planted faults."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from nlpipm import Problem, check_derivatives, solve
from nlpipm.testing import (
    Example,
    Restated,
    assert_kkt,
    assert_same_answer,
    infeasible_qps,
    nonconvex_nlps,
    planted_qps,
    points,
    restated,
    unbounded_qps,
)
from problems import hs71

SEARCH = settings(max_examples=200, derandomize=True, database=None)
UNSHRUNK = settings(SEARCH, phases=[Phase.generate])


def linear_rows(problem):
    """A QP's constraints as arguments of `linprog`."""
    zero = np.zeros(len(problem.x0))
    rows = {"bounds": np.column_stack([problem.lower, problem.upper])}
    if problem.equalities:
        rows |= {"A_eq": problem.equality_jacobian(zero), "b_eq": -problem.equalities(zero)}
    if problem.inequalities:
        rows |= {"A_ub": problem.inequality_jacobian(zero), "b_ub": -problem.inequalities(zero)}
    return rows


@given(st.one_of(planted_qps(), planted_qps(degenerate=True)))
def test_highs_finds_no_descent_from_a_planted_optimum(example):
    gradient = example.problem.gradient(example.x)
    best = linprog(gradient, **linear_rows(example.problem))
    assert best.fun == pytest.approx(gradient @ example.x, abs=1e-7)
    assert_kkt(example.problem, SimpleNamespace(x=example.x, objective=example.objective))


@given(infeasible_qps())
def test_highs_confirms_infeasibility(example):
    assert linprog(0 * example.problem.x0, **linear_rows(example.problem)).status == 2


@given(unbounded_qps())
def test_highs_finds_a_feasible_point_and_a_falling_ray(example):
    problem, zero = example.problem, 0 * example.problem.x0
    rows = linear_rows(problem)
    assert linprog(zero, **rows).status == 0
    lam, pi = (0 * rows.get(name, zero[:0]) for name in ("b_eq", "b_ub"))
    flat = np.vstack([problem.hessian(zero, 1, lam, pi), *rows.get("A_eq", [])])
    cone = {"A_ub": rows["A_ub"], "b_ub": pi} if pi.size else {}
    box = np.where(np.isfinite(rows["bounds"]), 0, [-1, 1])
    assert (
        linprog(problem.gradient(zero), A_eq=flat, b_eq=0 * flat[:, 0], bounds=box, **cone).fun < 0
    )


@given(points(hs71.build(), radius=2))
def test_points_serve_to_check_a_model(x):
    assert np.all((x >= 1) & (x <= 5) & (np.abs(x - [1, 5, 5, 1]) <= 2))
    assert check_derivatives(hs71.build(), x).ok


def fails(problem, result):
    try:
        assert_kkt(problem, result)
    except AssertionError:
        return True
    return False


def test_a_wrong_jacobian_sign_is_caught():
    def caught(example):
        right = example.problem
        if right.equalities is None:
            return False
        signs = np.where(np.arange(len(right.x0)) == 0, -1, 1)
        wrong = replace(right, equality_jacobian=lambda x: signs * right.equality_jacobian(x))
        return not check_derivatives(wrong).ok and fails(right, solve(wrong, max_iterations=30))

    example = find(planted_qps(), caught, settings=UNSHRUNK)
    assert not fails(example.problem, solve(example.problem))


def test_a_dropped_hessian_term_is_caught_and_shrinks():
    def without_inequalities(example):
        right = example.problem
        return replace(right, hessian=lambda x, w, lam, pi: right.hessian(x, w, lam, 0 * pi))

    example = find(
        nonconvex_nlps(max_variables=3),
        lambda example: not check_derivatives(without_inequalities(example)).ok,
        settings=SEARCH,
    )
    (mismatch,) = check_derivatives(without_inequalities(example)).mismatches
    assert (mismatch.callback, mismatch.term) == ("hessian", "inequalities")
    assert len(example.problem.x0) == 1
    assert "x0^2" in repr(example) and len(repr(example)) < 200


def test_a_multiplier_left_unscaled_is_caught():
    def caught(example):
        """A solver that scales the objective by its first gradient, and forgets `pi`."""
        problem = example.problem
        scale = 100 / max(100, np.abs(problem.gradient(problem.x0)).max())
        result = solve(problem)
        return not fails(problem, result) and fails(problem, replace(result, pi=scale * result.pi))

    example = find(planted_qps(badly_scaled=True), caught, settings=UNSHRUNK)
    assert example.problem.inequalities is not None


def test_the_assertion_says_what_is_wrong():
    example = find(planted_qps(), lambda example: True, settings=SEARCH)
    assert "minimise   x0^2\n" in repr(example)
    with pytest.raises(AssertionError, match="stationarity residual is 6"):
        assert_kkt(example.problem, SimpleNamespace(x=[3.0]))
    with pytest.raises(AssertionError, match="objective is given as 1 but is 0"):
        assert_kkt(example.problem, SimpleNamespace(x=[0.0], objective=1.0))


ENTROPY = Problem(
    x0=[0.5, 0], lower=0, objective=lambda x: x @ np.log(x), gradient=lambda x: np.log(x) + 1
)


@given(points(ENTROPY))
def test_points_keep_off_the_bounds(x):
    assert check_derivatives(ENTROPY, x).ok


@given(
    restated(nonconvex_nlps(degenerate=True, badly_scaled=True) | planted_qps(badly_scaled=True))
)
def test_a_printed_example_is_the_same_to_the_last_bit(example):
    copy = eval(repr(example), {"Example": Example, "Restated": Restated})
    assert repr(copy) == repr(example)
    x = example.problem.x0 * 1.1 + 0.3
    for name in ("objective", "gradient", "equalities", "inequalities"):
        if function := getattr(example.problem, name):
            assert np.array_equal(getattr(copy.problem, name)(x), function(x))
    for name in ("x0", "lower", "upper"):
        assert np.array_equal(getattr(copy.problem, name), getattr(example.problem, name))


@pytest.mark.parametrize("line", ["subject to y <= 0", "subject to x7 = 0", "bounded by x", "oops"])
def test_text_that_is_no_example_is_refused(line):
    with pytest.raises(ValueError, match=r"y|x7|'x'|oops"):
        Example.parse(f"minimise x0\n{line}\nfrom [1]")


def test_a_restated_problem_is_the_one_worked_by_hand():
    source = Example.parse("minimise x0^2\nsubject to - x0 + 3 <= 0\nfrom [5]")
    example = Restated(source, variables=[2], objective=-1, equalities=[0], inequalities=[3])
    assert example.problem.x0 == [500]
    assert example.problem.objective(np.array([200.0])) == pytest.approx(0.4)
    assert example.problem.inequalities(np.array([200.0])) == pytest.approx([1000])
    result = example.back(solve(example.problem))
    assert [*result.x, result.objective, *result.pi] == pytest.approx([3, 9, 6], rel=1e-6)
    assert_same_answer(example)


def test_an_answer_that_depends_on_the_units_is_caught():
    example = Restated(Example.parse("minimise x0^4 - 32 x0\nfrom [1]"), [6], 0, [0], [0])
    with pytest.raises(AssertionError, match="once restated"):
        assert_same_answer(example, callback=lambda row, x: x[0] > 1000)
