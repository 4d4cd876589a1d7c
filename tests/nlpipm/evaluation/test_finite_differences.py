import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from nlpipm import solve
from nlpipm.evaluation.differences.jacobians import complete
from nlpipm.problem import Problem


def wavy(x):
    return np.exp(x[0]) * np.sin(x[1])


def wavy_gradient(x):
    return np.exp(x[0]) * np.array([np.sin(x[1]), np.cos(x[1])])


def test_only_what_is_missing_is_filled_and_named():
    given = Problem(x0=[1, 2], objective=wavy, gradient=wavy_gradient, inequalities=wavy)
    problem, names = complete(given)
    assert names == ("inequality_jacobian",)
    assert problem.gradient is wavy_gradient
    assert problem.equality_jacobian is None


@pytest.mark.parametrize(
    ("below", "above", "error"),
    [(np.inf, np.inf, 1e-10), (0, 1, 1e-9), (1, 0, 1e-9), (1e-9, 1, 1e-9), (1e-7, 2e-7, 1e-7)],
)
def test_second_order_accuracy_without_leaving_the_box(below, above, error):
    x = np.array([0.3, 0.7])
    seen = []

    def objective(point):
        seen.append(point)
        return wavy(point)

    problem, _ = complete(Problem(x0=x, objective=objective, lower=x - below, upper=x + above))
    assert_allclose(problem.gradient(x), wavy_gradient(x), atol=error, rtol=0)
    assert np.all((x - below <= seen) & (seen <= x + above))


@pytest.mark.parametrize("ulps", range(5))
def test_boxes_of_a_few_representable_numbers(ulps):
    x = np.array([1.0, 0.7])
    upper = np.array([1 + ulps * np.finfo(float).eps, 9])

    def objective(point):
        assert 1 <= point[0] <= upper[0]
        return wavy(point)

    gradient = complete(Problem(x0=x, objective=objective, lower=[1, 0], upper=upper))[0].gradient
    assert np.isfinite(gradient(x)[0])
    assert gradient(x)[1] == pytest.approx(wavy_gradient(x)[1])


def test_a_probe_past_an_unmarked_domain_edge_is_retried():
    problem, _ = complete(Problem(x0=[1], objective=lambda x: x[0] ** 2 if x[0] > 0 else np.nan))
    assert_allclose(problem.gradient(np.array([1e-6])), [2e-6])


def test_a_banded_jacobian_costs_a_few_evaluations():
    size, calls, reused = 500, [], np.empty(498)

    def rows(x):
        calls.append(1)
        reused[:] = x[:-2] * x[1:-1] + np.sin(x[2:])
        return reused

    def banded(diagonals):
        return sparse.diags_array(diagonals, offsets=[0, 1, 2], shape=(size - 2, size))

    x = np.linspace(0, 2, size)
    problem, _ = complete(
        Problem(x0=x, objective=sum, lower=0, equalities=rows, equality_sparsity=banded([1.0] * 3))
    )
    exact = banded([x[1:-1], x[:-2], np.cos(x[2:])])
    assert abs(problem.equality_jacobian(x) - exact).max() < 1e-9
    assert len(calls) == 1 + 2 * 3


def test_callbacks_may_return_lists_and_overwrite_their_argument():
    def rows(x):
        values = [x[0] * x[1], 3]
        x[:] = np.nan
        return values

    problem, _ = complete(Problem(x0=[2, 5], objective=sum, equalities=rows))
    assert_allclose(problem.equality_jacobian(np.array([2.0, 5.0])), [[5, 2], [0, 0]], atol=1e-9)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"equality_sparsity": np.ones((1, 3))}, r"equality_sparsity.*\(1, 3\).*2 columns"),
        ({"equality_sparsity": np.ones((3, 2))}, r"equalities.*\(3, 2\).*\(1, 2\)"),
        ({"lower": [0, 3], "upper": [1, 2]}, "index 1"),
    ],
)
def test_bad_input_is_named(fields, message):
    problem = Problem(x0=[1, 2], objective=wavy, equalities=wavy, **fields)
    with pytest.raises(ValueError, match=message):
        complete(problem)[0].equality_jacobian(np.ones(2))


@pytest.mark.parametrize("sparsity", [None, np.eye(2)])
@pytest.mark.parametrize("unit", [1e-4, 1e-6, 1e-9])
def test_a_variable_in_tiny_units(unit, sparsity):
    units = np.array([unit, 1.0])
    given = Problem(
        x0=units,
        objective=sum,
        lower=0,
        equalities=lambda x: x / units + 4 * units / x,
        equality_sparsity=sparsity,
    )
    jacobian = sparse.csr_array(complete(given)[0].equality_jacobian(units))
    assert_allclose(jacobian.diagonal() * units, -3, rtol=1e-6)


@pytest.mark.parametrize(("offset", "kind"), [(1e9, float), (1e12, float), (1e3, np.float32)])
def test_rounding_does_not_hide_a_slope(offset, kind):
    result = solve(Problem(x0=[2, 3], objective=lambda x: kind(offset + (x - 1) @ (x - 1))))
    assert_allclose(result.x, 1, atol=0.02)
