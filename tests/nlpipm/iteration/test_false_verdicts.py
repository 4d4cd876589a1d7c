"""Scales and shapes that tempt a solver into the wrong status."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess

import nlpipm
from nlpipm.options import METHODS

pytestmark = pytest.mark.parametrize("method", METHODS)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("weight", [1e4, 1e9])
def test_a_steep_variable_on_its_bound_does_not_excuse_the_others(method, exact, weight):
    def hessian(x, objective_weight, lam, pi):
        return objective_weight * np.diag([0, np.hypot(1, x[1] - 3) ** -3])

    problem = nlpipm.Problem(
        x0=[1, -20],
        lower=[0, None],
        objective=lambda x: weight * x[0] + np.hypot(1, x[1] - 3),
        gradient=lambda x: [weight, (x[1] - 3) / np.hypot(1, x[1] - 3)],
        hessian=hessian if exact else None,
    )
    result = nlpipm.solve(problem, method=method)
    assert result.success
    assert result.x == pytest.approx([0, 3], abs=1e-5)


def test_a_row_of_tiny_numbers_still_counts(method):
    met = nlpipm.solve_qp(np.eye(2), [0, 0], A_eq=[[1e-9, 1e-9]], b_eq=[2e-9], method=method)
    assert met.x == pytest.approx([1, 1])
    crossed = {"A_ub": [[1e-9], [-1e-9]], "b_ub": [-1e-9, -1e-9]}
    assert nlpipm.solve_qp([[1]], [0], **crossed, method=method).status == "infeasible"


@pytest.mark.parametrize(("scale", "x0"), [(1e-20, [-1.2, 1]), (1.0, [1 + 1e-11, 1])])
def test_a_flat_start_is_told_from_a_tiny_objective(method, scale, x0):
    problem = nlpipm.Problem(
        x0=x0,
        objective=lambda x: scale * rosen(x),
        gradient=lambda x: scale * rosen_der(x),
        hessian=lambda x, weight, lam, pi: scale * weight * rosen_hess(x),
    )
    result = nlpipm.solve(problem, method=method)
    assert result.status == "optimal"
    assert result.x == pytest.approx([1, 1], abs=1e-5)


@pytest.mark.parametrize(
    "limit",
    [
        {"upper": 1e15},
        {"A_ub": [[1, 1]], "b_ub": [1e14]},
        {"A_eq": [[1, 1]], "b_eq": [1e14]},
    ],
)
def test_a_limit_however_far_rules_out_unboundedness(method, limit):
    assert nlpipm.solve_lp([1, -2], lower=0, **limit, method=method).status != "unbounded"


def test_a_start_at_the_most_violation_is_not_infeasible(method):
    problem = nlpipm.Problem(
        x0=[0, 0],
        objective=lambda x: x[0] ** 2 + 2 * x[1] ** 2,
        gradient=lambda x: [2 * x[0], 4 * x[1]],
        equalities=lambda x: [x @ x - 1],
        equality_jacobian=lambda x: [2 * x],
    )
    result = nlpipm.solve(problem, method=method, backend="superlu")
    assert result.success
    assert result.objective == pytest.approx(1)


@pytest.mark.parametrize("spread", [0, 1])
def test_a_degenerate_sparse_lp_with_many_dependent_rows(method, spread):
    random, size = np.random.default_rng(2), 600
    bands = random.normal(size=(4, size))
    rows = sparse.dia_array((bands, [0, 1, 7, 300]), shape=(300, size)).tocsr()
    rows = sparse.vstack([rows, rows[:75] + 2 * rows[75:150]])
    planted = random.random(size) * (random.random(size) < 0.4)
    cost = rows.T @ random.normal(size=375) + random.random(size) * (planted == 0)
    units = 10 ** random.uniform(-spread, spread, size)
    result = nlpipm.solve_lp(
        cost * units, A_eq=rows * units, b_eq=rows @ planted, lower=0, method=method
    )
    assert result.success
    assert result.objective == pytest.approx(cost @ planted, rel=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_pole_on_a_bound_is_no_optimum_for_finite_differences(method, sign):
    bound = {"lower" if sign > 0 else "upper": 0}
    falling = nlpipm.Problem(x0=[sign], objective=lambda x: np.log(sign * x[0]), **bound)
    assert not nlpipm.solve(falling, method=method).success
    steep = nlpipm.Problem(x0=[sign], objective=lambda x: 1e9 * sign * x[0], **bound)
    assert nlpipm.solve(steep, method=method).success
