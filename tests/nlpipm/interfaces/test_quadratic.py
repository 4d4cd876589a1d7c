import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import linprog

from nlpipm import check_derivatives, solve_lp, solve_qp
from nlpipm.quadratic import QuadraticProgram


@pytest.mark.parametrize("form", [list, np.array, sparse.coo_array, sparse.lil_matrix])
def test_an_equality_qp_agrees_with_its_linear_system(form):
    Q, c, A, b = [[6, 2, 1], [2, 5, 2], [1, 2, 4]], [-8, -3, -3], [[1, 0, 1], [0, 1, 1]], [3, 0]
    system = np.block([[np.array(Q), np.transpose(A)], [np.array(A), np.zeros((2, 2))]])
    expected = np.linalg.solve(system, np.concatenate([np.negative(c), b]))
    result = solve_qp(form(Q), c, A_eq=form(A), b_eq=b)
    assert_allclose(np.concatenate([result.x, result.lam]), expected, atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_lps_agree_with_highs(seed):
    rng = np.random.default_rng(seed)
    inside, c = rng.uniform(1, 2, 12), rng.normal(size=12)
    A_eq, A_ub = rng.normal(size=(3, 12)), rng.normal(size=(9, 12))
    rows = {"A_eq": A_eq, "b_eq": A_eq @ inside, "A_ub": A_ub, "b_ub": A_ub @ inside + 1}
    expected, result = linprog(c, **rows, bounds=(0, 5)), solve_lp(c, **rows, lower=0, upper=5)
    assert result.objective == pytest.approx(expected.fun, abs=1e-6)
    assert_allclose(result.x, expected.x, atol=1e-5)
    assert_allclose(result.lam, -expected.eqlin.marginals, atol=1e-5)
    assert_allclose(result.pi, -expected.ineqlin.marginals, atol=1e-5)
    assert_allclose(result.z_lower, expected.lower.marginals, atol=1e-5)


def test_a_row_without_a_limit_keeps_its_place():
    result = solve_lp([-2], A_ub=[[1], [1]], b_ub=[np.inf, 3], method="pc")
    assert result.method == "pc"
    assert_allclose([*result.x, *result.pi], [3, 0, 2], atol=1e-7)


def test_lp_statuses():
    assert solve_lp([1, 1], A_ub=[[1, 1]], b_ub=[-1], lower=0).status == "infeasible"
    assert solve_lp([-1, 0], A_eq=[[1, -1]], b_eq=[0], lower=0).status == "unbounded"


def test_the_program_copies_its_data_and_has_consistent_derivatives():
    Q, c = np.array([[2.0, 1.0], [1.0, 4.0]]), np.array([1.0, -1.0])
    program = QuadraticProgram(Q, c, A_ub=[1, 2], b_ub=3)
    Q[:] = c[:] = 0
    assert program.values(np.array([1.0, 2.0])) == (10, [2])
    assert check_derivatives(program).ok


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Q": [[1, 2], [0, 1]]}, r"Q\[0, 1\] is 2.0 but Q\[1, 0\] is 0.0"),
        ({"Q": np.eye(3)}, r"Q has shape \(3, 3\), expected \(2, 2\)"),
        ({"Q": [[1, 0], [0, np.nan]]}, r"Q\[1, 1\] is nan"),
        ({"c": [1, np.inf]}, r"c\[1\] is inf"),
        ({"A_eq": [[1, 1]]}, "A_eq and b_eq must be given together"),
        ({"A_ub": [[1, 1, 1]], "b_ub": [1]}, r"A_ub has shape \(1, 3\), expected 2 columns"),
        ({"A_ub": [[1, 1]], "b_ub": [1, 2]}, r"b_ub has shape \(2,\), expected \(1,\)"),
        ({"A_ub": [[1, 1], [1]], "b_ub": [1, 2]}, "A_ub is not an array of numbers"),
        ({"lower": [0, 2], "upper": 1}, "index 1"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        solve_qp(**{"Q": np.eye(2), "c": [1, 1]} | changes)


def test_a_huge_limit_means_none():
    assert_allclose(solve_qp(np.eye(2), [1, 1], A_ub=[[1, 1]], b_ub=[1e300]).x, -1, atol=1e-6)
