"""Derivatives of a solution by parameters, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import nlpipm


def nearest(target, weights=1.0, rows=None, limits=None, **more):
    """min sum(weights (x - target)^2) / 2 with rows x <= limits."""
    target = np.asarray(target, float)
    weights = np.broadcast_to(weights, target.shape)
    if rows is not None:
        more |= {"inequalities": lambda x: rows @ x - limits, "inequality_jacobian": lambda x: rows}
    return nlpipm.Problem(
        x0=np.zeros(len(target)),
        objective=lambda x: weights @ (x - target) ** 2 / 2,
        gradient=lambda x: weights * (x - target),
        hessian=lambda x, weight, lam, pi: sparse.diags(weight * weights),
        **more,
    )


def derivative(problem, by, of=None):
    with nlpipm.Solver() as solver:
        assert solver.solve(problem).success
        return solver.derivative(by, of)


@pytest.mark.parametrize("unit", [1.0, 1e4])
def test_bounds_and_fixed_variables_forward_and_adjoint(unit):
    # The variables are free, on a lower bound, on an upper bound, and fixed below their target.
    lower, upper = unit * np.array([[-5, 0, -5, 1], [5, 5, 1, 1]])
    problem = nearest(unit * np.array([1, -2, 3, 4]), 3.0, lower=lower, upper=upper)
    one, zero = np.eye(4), np.zeros((4, 4))
    by = np.block([[-3 * one, zero, zero], [zero, one, zero], [zero, zero, -one]])
    free, low, high = np.diag([1, 0, 0, 0]), np.diag([0, 1, 0, 0]), np.diag([0, 0, 1, 1])
    expected = np.block([[free, low, high], [-3 * low, 3 * low, zero], [3 * high, zero, -3 * high]])
    assert_allclose(derivative(problem, by), expected, atol=1e-6)
    weights = np.arange(12.0)[None]
    assert_allclose(derivative(problem, by, weights), weights @ expected, atol=1e-5)


def test_limits_that_are_nearly_active_are_told_apart():
    target = np.linspace(-1e-3, 1e-3, 400)
    by = -sparse.eye(1200, 400)
    found = derivative(nearest(target, lower=0), by, np.r_[np.ones(400), np.zeros(800)][None])
    assert_allclose(found[0], target > 0, atol=1e-6)


@pytest.mark.parametrize("outputs", [1, 2])
def test_only_the_derivative_at_a_kink_is_missing(outputs):
    with pytest.warns(RuntimeWarning, match="do not exist"):
        found = derivative(nearest([0, 1], lower=0), -np.eye(6, 2), np.eye(outputs, 6))
    assert_allclose(found, np.array([[np.nan, 0], [0, 1]])[:outputs], atol=1e-6)


@pytest.mark.parametrize("outputs", [1, 2])
def test_a_repeated_row_can_only_move_with_its_twin(outputs):
    problem = nearest([2], rows=np.ones((2, 1)), limits=1)
    by = np.array([[0, -1, -1, 0, 0], [0, -1, 0, 0, 0]]).T
    with pytest.warns(RuntimeWarning, match="do not exist"):
        found = derivative(problem, by, np.eye(outputs, 5))
    assert_allclose(found, np.array([[1, np.nan], [np.nan, np.nan]])[:outputs], atol=1e-6)


def test_a_variable_that_is_not_unique_has_no_derivative():
    problem = nearest([1, 0], weights=np.array([1.0, 0.0]), lower=-3, upper=4)
    with pytest.warns(RuntimeWarning, match="do not exist"):
        found = derivative(problem, -np.eye(6, 1), np.eye(2, 6))
    assert_allclose(found, [[1], [np.nan]], atol=1e-6)


def test_a_matrix_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="needs 6 columns"):
        derivative(nearest([1, 2]), np.eye(2))
