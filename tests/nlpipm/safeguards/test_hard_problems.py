"""Saddles, false rays, and the paths that only large problems take."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import nlpipm
from nlpipm.backends.choice import choose_backend
from nlpipm.options import METHODS
from nlpipm.quadratic import QuadraticProgram

BACKENDS = sorted({choose_backend(None, 1)[0], "superlu"})


@pytest.fixture(params=[(method, backend) for method in METHODS for backend in BACKENDS], ids=str)
def options(request):
    return dict(zip(("method", "backend"), request.param, strict=True))


def test_a_start_on_the_maximiser_reaches_the_minimiser(options):
    problem = nlpipm.Problem(
        x0=[1.0, 2.0],
        objective=lambda x: x[0] + 2 * x[1],
        gradient=lambda x: [1, 2],
        equalities=lambda x: [x @ x - 5],
        equality_jacobian=lambda x: [2 * x],
        hessian=lambda x, weight, lam, pi: 2 * lam[0] * np.eye(2),
    )
    assert nlpipm.solve(problem, **options).x == pytest.approx([-1, -2])


def test_symmetry_does_not_hold_the_iterates_on_a_saddle():
    problem = nlpipm.Problem(
        x0=[1.0, 0.0],
        objective=lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        gradient=lambda x: [2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)],
        hessian=lambda x, weight, lam, pi: weight * np.diag([2, 12 * x[1] ** 2 - 4]),
    )
    for backend in BACKENDS:
        assert abs(nlpipm.solve(problem, backend=backend).x) == pytest.approx([0, 1], abs=1e-6)


def test_the_middle_of_a_concave_box_is_not_optimal(options):
    result = nlpipm.solve_qp(-2 * np.eye(3), np.zeros(3), lower=-1, upper=1, **options)
    assert result.objective == pytest.approx(-3)


@pytest.mark.parametrize("limit", [{"upper": 1e10}, {"A_ub": [[1.0]], "b_ub": [1e10]}])
def test_a_far_solution_is_not_taken_for_a_ray(options, limit):
    result = nlpipm.solve_lp([-1.0], lower=0, **limit, **options)
    assert result.success
    assert result.x == pytest.approx([1e10])


def test_a_ray_of_a_singular_qp_is_found_despite_round_off(options):
    hessian = [[7, 4, -1, -8], [4, 10, 0, 2], [-1, 0, 5, -8], [-8, 2, -8, 34]]
    rows = {"A_ub": [[1, -1, 3, -9], [-3, 3, -3, 13]], "b_ub": [-6, 10]}
    box = {"lower": [-1, None, None, None], "x0": [-2, 1, -2, 0]}
    assert nlpipm.solve_qp(hessian, [-6, 4, -2, 19], **rows, **box, **options).status == "unbounded"


def test_a_dense_inequality_and_a_repeated_equality_in_a_large_problem(options):
    size = 3000
    first = sparse.eye_array(1, size)
    result = nlpipm.solve_qp(
        sparse.eye_array(size),
        -np.ones(size),
        A_eq=sparse.vstack([first, first]),
        b_eq=[0, 0],
        A_ub=np.ones((1, size)),
        b_ub=[(size - 1) / 4],
        **options,
    )
    assert result.x == pytest.approx([0] + [0.25] * (size - 1), abs=1e-7)
    assert result.pi == pytest.approx([0.75])


@pytest.mark.parametrize("size", [20, 600], ids=["dense", "limited memory"])
def test_quasi_newton(options, size):
    weights = np.linspace(1, 10, size)
    problem = nlpipm.Problem(
        x0=np.ones(size),
        lower=0,
        objective=lambda x: weights @ x**2,
        gradient=lambda x: 2 * weights * x,
        equalities=lambda x: [x.sum() - size],
        equality_jacobian=lambda x: np.ones((1, size)),
    )
    result = nlpipm.solve(problem, **options)
    assert result.approximated == ("hessian",)
    assert result.x == pytest.approx(size / weights / (1 / weights).sum(), rel=1e-5)


def test_repeated_positions_in_a_pattern_are_summed():
    class Halved:
        """min (x - 3)^2 with x <= 1, its one Jacobian entry given as two halves."""

        x0, lower, upper = np.zeros(1), np.full(1, -np.inf), np.full(1, np.inf)
        twice = nlpipm.Pattern(np.zeros(2, int), np.zeros(2, int))
        structure = nlpipm.Structure(equalities=0, inequalities=1, jacobian=twice, hessian=twice)

        def values(self, x):
            return (x[0] - 3) ** 2, x - 1

        def derivatives(self, x):
            return 2 * (x - 3), np.full(2, 0.5)

        def hessian(self, x, weight, multipliers):
            return np.full(2, weight)

    result = nlpipm.solve(Halved())
    assert (result.x[0], result.pi[0]) == pytest.approx((1, 4))


def test_a_pattern_outside_the_matrix_never_reaches_native_code():
    problem = QuadraticProgram(np.eye(2), [1, 1], A_eq=[[1, 1]], b_eq=[1])
    outside = nlpipm.Pattern(np.array([0, 0]), np.array([0, -1]))
    problem.structure = replace(problem.structure, jacobian=outside)
    with pytest.raises(ValueError, match="jacobian pattern"):
        nlpipm.solve(problem)


def test_an_equality_may_pin_a_variable_to_its_bound(options):
    """Nothing lies strictly inside the bound, so the two multipliers have no limit."""
    problem = nlpipm.Problem(
        x0=[1.0, 1.0],
        objective=lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 4 + x[1] ** 2,
        gradient=lambda x: [2 * (x[0] - 1), 4 * (x[1] - 2) ** 3 + 2 * x[1]],
        equalities=lambda x: [x[0] * (1 + x[1] ** 2)],
        equality_jacobian=lambda x: [[1 + x[1] ** 2, 2 * x[0] * x[1]]],
        lower=[0.0, -np.inf],
    )
    result = nlpipm.solve(problem, **options)
    (root,) = (r.real for r in np.roots([4, -24, 50, -32]) if abs(r.imag) < 1e-9)
    assert result.status == "optimal"
    assert result.x == pytest.approx([0, root], abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_a_product_of_two_positive_variables_is_not_relaxed_below_zero(seed):
    problem = nlpipm.Problem(
        x0=np.random.default_rng(seed).uniform(0.2, 4, 2),
        lower=0,
        objective=lambda x: (x + 1) @ (x + 1),
        equalities=lambda x: x[0] * x[1],
    )
    found = nlpipm.solve(problem)
    assert found.success
    assert found.x == pytest.approx([0, 0], abs=1e-5)
