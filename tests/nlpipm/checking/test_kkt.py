from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import minimize

from nlpipm import Problem, kkt_residuals
from nlpipm.quadratic import QuadraticProgram
from nlpipm.testing import planted_qps, restated
from problems import hs71

# min |x|²/2 with x0 + x1 = 2, x0 <= 0.5, x2 >= 1: x = (0.5, 1.5, 1), lam = -1.5, pi = 1, z = 1.
BY_HAND = QuadraticProgram(
    np.eye(3),
    np.zeros(3),
    A_eq=[[1, 1, 0]],
    b_eq=[2],
    A_ub=[[1, 0, 0]],
    b_ub=[0.5],
    lower=[None, None, 1],
)
SOLUTION = {
    "x": [0.5, 1.5, 1],
    "lam": [-1.5],
    "pi": [1],
    "z_lower": [0, 0, 1],
    "z_upper": [0] * 3,
}


def test_a_solution_has_no_residual():
    residuals = kkt_residuals(BY_HAND, **SOLUTION)
    assert residuals.error == 0
    assert residuals.objective == 1.75


@pytest.mark.parametrize(
    ("changes", "name", "size"),
    [
        ({"lam": [-1.25]}, "stationarity", 0.25),
        ({"x": [0.5, 1.75, 1]}, "feasibility", 0.25),
        ({"x": [0.5, 1.5, 0.75]}, "feasibility", 0.25),
        ({"x": [0.25, 1.75, 1]}, "complementarity", 0.25),
        ({"z_lower": [0, 0, 3], "z_upper": [0, 0, 2]}, "complementarity", 2),
        ({"pi": [-2]}, "sign", 2),
    ],
)
def test_each_condition_is_measured(changes, name, size):
    residuals = kkt_residuals(BY_HAND, **SOLUTION | changes)
    assert getattr(residuals, name) == size
    assert residuals.error >= residuals.relative[name] > 0.01


@pytest.mark.parametrize("kept", [(), ("lam",), ("pi", "z_upper")])
def test_missing_multipliers_are_fitted(kept):
    residuals = kkt_residuals(BY_HAND, SOLUTION["x"], **{name: SOLUTION[name] for name in kept})
    for name in ("lam", "pi", "z_lower", "z_upper"):
        assert_allclose(getattr(residuals, name), SOLUTION[name], atol=1e-12)


def test_no_multipliers_make_a_maximiser_on_a_bound_pass():
    problem = Problem(x0=[0], lower=0, upper=1, objective=lambda x: x[0])
    assert kkt_residuals(problem, [0]).error < 1e-9
    assert kkt_residuals(problem, [1]).error > 0.1


def test_huge_multipliers_on_dependent_rows_excuse_nothing():
    problem = QuadraticProgram(np.eye(2), [0, 0], A_eq=[[1, 1], [1, 1]], b_eq=[2, 2])
    assert kkt_residuals(problem, [2, 0], lam=[1e12, -1e12]).error > 1e-3


def test_fitting_on_a_large_problem_with_dependent_rows():
    size = 2000
    target = np.sin(np.arange(size))
    identity = sparse.eye_array(size)
    problem = QuadraticProgram(identity, -target, A_ub=-identity, b_ub=np.zeros(size), lower=0)
    residuals = kkt_residuals(problem, np.maximum(target, 0))
    assert residuals.error < 1e-9
    assert_allclose(residuals.pi + residuals.z_lower, np.maximum(-target, 0), atol=1e-9)
    assert kkt_residuals(problem, np.zeros(size)).error > 0.5


@given(planted_qps(degenerate=True, badly_scaled=True))
def test_fitted_multipliers_certify_planted_optima(example):
    assert kkt_residuals(example.problem, example.x).error < 1e-8


def test_a_point_from_another_solver():
    problem = hs71.build()
    rows = [
        {"type": "eq", "fun": problem.equalities},
        {"type": "ineq", "fun": lambda x: np.prod(x) - 25},
    ]
    found = minimize(
        problem.objective, problem.x0, bounds=[(1, 5)] * 4, constraints=rows, tol=1e-10
    )
    assert kkt_residuals(problem, found.x).error < 1e-5


@pytest.mark.parametrize("callback", ["objective", "equalities", "inequalities"])
def test_nan_never_passes(callback):
    problem = replace(hs71.build(), **{callback: lambda x: np.nan})
    assert kkt_residuals(problem, problem.x0).error == np.inf


def test_a_multiplier_of_the_wrong_length_is_named():
    with pytest.raises(ValueError, match=r"pi has shape \(2,\), expected \(1,\)"):
        kkt_residuals(BY_HAND, SOLUTION["x"], pi=[1, 2])


@pytest.mark.parametrize("start", [0, 1, -1000])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("weight", [1e-8, 1, 1e12])
def test_the_verdict_on_a_parabola_is_the_same_in_any_units(weight, unit, start):
    problem = Problem(
        x0=[start * unit],
        objective=lambda x: weight * (x[0] / unit - 5) ** 2,
        gradient=lambda x: 2 * weight * (x / unit - 5) / unit,
    )
    assert kkt_residuals(problem, [-20 * unit]).error > 0.1
    assert kkt_residuals(problem, [5.001 * unit]).error > 1e-5
    assert kkt_residuals(problem, [(5 + 1e-9) * unit]).error < 1e-8


@pytest.mark.parametrize("stuck_at", [0, 1, 1e9])
def test_a_large_variable_that_never_moved_is_caught(stuck_at):
    problem = Problem(
        x0=[stuck_at, 1],
        objective=lambda x: (x[0] / 1e9 - 2) ** 2 + (x[1] - 3) ** 2,
        gradient=lambda x: [2 * (x[0] / 1e9 - 2) / 1e9, 2 * (x[1] - 3)],
    )
    assert kkt_residuals(problem, [stuck_at, 3]).error > 0.01
    assert kkt_residuals(problem, [2e9, 3]).error < 1e-12


def test_a_tiny_linear_program_is_held_to_its_own_size():
    problem = QuadraticProgram(None, [1, 2], A_ub=[[-1, -1]], b_ub=[-3e-9], lower=0, upper=1e-8)
    assert kkt_residuals(problem, [3e-9, 0]).error < 1e-12
    assert kkt_residuals(problem, [4e-9, 1.9e-9]).error > 0.01
    assert kkt_residuals(problem, [2e-9, 0]).relative["feasibility"] > 0.1


@given(restated(planted_qps()))
def test_optima_pass_and_other_points_fail_in_any_units(example):
    units = 10.0 ** np.resize(example.variables, len(example.source.x))
    assert kkt_residuals(example.problem, example.source.x * units).error < 1e-8
    if example.source.x.all():  # an optimum at zero, from a start at zero, has no size
        assert kkt_residuals(example.problem, 1.1 * example.source.x * units).error > 1e-4


@pytest.mark.parametrize(("reach", "unit"), [(1e9, 1e-6), (1e6, 1), (1e4, 1e-9)])
def test_a_loose_box_hides_no_wrong_point(reach, unit):
    best = np.array([2 * unit, 3])
    problem = Problem(
        x0=[0, 0],
        lower=-reach,
        upper=reach,
        objective=lambda x: np.sum(((x - best) / [unit, 1]) ** 2),
        gradient=lambda x: 2 * (x - best) / [unit**2, 1],
    )
    assert kkt_residuals(problem, best + np.array([unit, 0])).error > 0.01
    assert kkt_residuals(problem, best + np.array([1e-9 * unit, 0])).error < 1e-8
