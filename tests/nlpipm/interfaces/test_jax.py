import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

pytest.importorskip("asdex")

import jax
import jax.numpy as jnp

from nlpipm import check_derivatives, solve
from nlpipm.jax import build_problem, build_solution
from problems import hs71


def test_hs71_from_its_functions_in_float64():
    problem = build_problem(
        x0=[1, 5, 5, 1],
        lower=1,
        upper=5,
        objective=hs71.objective,
        equalities=lambda x: x @ x - 40,
        inequalities=lambda x: [25 - jnp.prod(x)],
    )
    x = np.array([1.1, 2.3, 3.7, 4.9])
    assert_allclose(problem.derivatives(x)[0], hs71.gradient(x), rtol=1e-14)
    expected = hs71.hessian(x, 0.3, [0.7], [1.9])[problem.structure.hessian]
    assert_allclose(problem.hessian(x, 0.3, np.array([0.7, 1.9])), expected, rtol=1e-13)
    assert solve(problem).objective == pytest.approx(17.0140173, abs=1e-6)
    assert jnp.ones(1).dtype == jnp.float32 and not jax.config.jax_enable_x64


def test_a_long_row_and_a_long_column_stay_sparse():
    size = 300
    problem = build_problem(
        x0=np.linspace(1, 2, size),
        objective=lambda x: jnp.sum(x**2),
        equalities=lambda x: [jnp.sum(jnp.sin(x)), x[0] * x[1:]],
    )
    assert len(problem.structure.jacobian.rows) == size + 2 * (size - 1)
    assert len(problem.structure.hessian.rows) == size + (size - 1)
    assert check_derivatives(problem).ok


def test_a_branch_not_taken_at_the_start_is_in_the_pattern():
    problem = build_problem(
        x0=[-1, 1], objective=lambda x: jnp.where(x[0] > 0, x[0] ** 2 * x[1] ** 3, 0.0)
    )
    assert check_derivatives(problem, [2, 3]).ok


def test_a_linear_problem_has_an_empty_hessian():
    problem = build_problem(x0=[1, 1], lower=[2, 3], objective=jnp.sum)
    assert len(problem.structure.hessian.rows) == 0
    assert_allclose(solve(problem).x, [2, 3], atol=1e-7)


@pytest.mark.parametrize(
    "rows",
    [
        lambda x: jnp.linalg.solve(jnp.diag(x) + 1, x),
        lambda x: jnp.sort(x) ** 2 * np.array([1, 3]),
        lambda x: jnp.convolve(x, x),
        lambda x: jnp.polymul(x, x),
    ],
    ids=["solve", "sort", "convolve", "polymul"],
)
def test_operations_that_defeat_detection_are_treated_as_dense(rows):
    assert check_derivatives(build_problem(x0=[2, 1], objective=jnp.sum, equalities=rows)).ok


def test_a_comparison_is_not_a_constraint():
    with pytest.raises(ValueError, match="inequalities returns a comparison"):
        build_problem(x0=[0], objective=jnp.sum, inequalities=lambda x: [x[0], x[0] <= 1])


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="cannot trace inequalities"):
        build_problem(x0=[1], objective=jnp.sum, inequalities=np.sin)
    with pytest.raises(ValueError, match="objective must return one number, but returns 2"):
        build_problem(x0=[1, 2], objective=jnp.sin)
    rounded = jnp.array([0.1, 0.2])
    with pytest.warns(UserWarning, match="objective uses a float32"):
        build_problem(x0=[1, 2], objective=lambda x: rounded @ x)


def test_the_core_imports_none_of_the_extras():
    script = """
import sys, nlpipm
nlpipm.solve(nlpipm.Problem(x0=[1], objective=lambda x: x @ x))
print([name for name in ("jax", "hypothesis", "scipy.optimize") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.fixture(scope="module")
def nearest():
    """The point of a line that is nearest to (p, 1), while x[0] is under 3 and p under 9."""
    return build_solution(
        x0=[0, 0],
        objective=lambda x, p: (x[0] - p) ** 2 + (x[1] - 1) ** 2,
        equalities=lambda x, p: x[0] + p * x[1] - 1,
        inequalities=lambda x, p: p - 9 + x[1] ** 2,
        upper=[3, np.inf],
    )


def by_formula(p):
    along = (2 * p - 1) / (1 + p**2)
    return jnp.array([p - along, 1 - p * along])


@pytest.mark.parametrize(
    "transform",
    [jax.jacfwd, lambda f: jax.jit(jax.grad(lambda p: f(p) @ f(p / 2)))],
    ids=["forward", "reverse"],
)
def test_a_solution_under_the_transformations(nearest, transform):
    points = jnp.array([-1.0, 0.5, 2.0])
    found, expected = (jax.vmap(transform(f))(points) for f in (nearest, by_formula))
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_tree_of_parameters_in_float64():
    clipped = build_solution(
        x0=np.zeros(2), objective=lambda x, p: jnp.sum((x - p["a"] @ p["b"]) ** 2), upper=5
    )
    with jax.enable_x64(True):
        p = {"a": jnp.array([[1.0, 0.1], [9.0, 0.0]]), "b": jnp.array([1.0, 1e-9])}
        value, slopes = jax.value_and_grad(lambda p: clipped(p).sum())(p)
    np.testing.assert_allclose(np.array(value), 6, atol=1e-7)
    np.testing.assert_allclose(slopes["b"], [1, 0.1], atol=1e-9)


def test_no_silent_number(nearest):
    with pytest.warns(RuntimeWarning, match="is NaN"):
        found = np.array(
            jax.vmap(jax.value_and_grad(lambda p: nearest(p)[0]))(jnp.array([2.0, 10]))
        )
    np.testing.assert_allclose(found, [[1.4, np.nan], [1.08, np.nan]], atol=1e-5)
    with pytest.raises(NotImplementedError, match="first derivative"):
        jax.hessian(nearest)(2.0)
    with pytest.raises(ValueError, match="do not support JVP"):
        jax.hessian(lambda p: jax.lax.map(nearest, p).sum() ** 2)(jnp.ones(1))
