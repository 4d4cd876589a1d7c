"""What one call of a solver can be given: its own options, a start, and limits in its units."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nlpipm
from nlpipm import Options, Problem, Solver, Start
from problems import hs71

HS71_X = [1, 4.7429994, 3.8211503, 1.3794082]
TWO_WELLS = Problem(x0=[2], objective=lambda x: (x[0] ** 2 - 1) ** 2)


def test_the_options_of_a_call_hold_for_it_alone():
    with Solver(method="pc", max_iterations=2) as solver:
        longer = solver.solve(hs71.build(), max_iterations=50)
        other = solver.solve(hs71.build(), method="pd")
        usual = solver.solve(hs71.build())
    assert longer.success and longer.method == "pc"
    assert (other.method, other.iterations) == ("pd", 2)
    assert (usual.method, usual.status, usual.iterations) == ("pc", "iteration_limit", 2)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"backend": "superlu"}, TypeError, "backend is an option of the Solver"),
        ({"threads": 2}, TypeError, "threads is an option of the Solver"),
        ({"tolerence": 1e-3}, TypeError, "did you mean 'tolerance'"),
        ({"tolerance": -1}, ValueError, "tolerance must be"),
    ],
)
def test_a_bad_option_of_a_call_is_named_and_harms_nothing(options, error, words):
    with Solver() as solver:
        with pytest.raises(error, match=words):
            solver.solve(hs71.build(), **options)
        assert_allclose(solver.solve(hs71.build()).x, HS71_X, atol=1e-6)


def test_a_limit_that_equals_the_default_still_counts_as_given():
    assert Options().has_default_limit
    assert Solver(max_iterations=None, tolerance=1e-6).options.has_default_limit
    assert replace(Options(), tolerance=1e-6).has_default_limit
    assert not Options(max_iterations=500).has_default_limit


def test_a_start_of_x_alone_chooses_the_minimum():
    assert_allclose(nlpipm.solve(TWO_WELLS).x, 1, atol=1e-6)
    assert_allclose(nlpipm.solve(TWO_WELLS, warm_start=Start([-2])).x, -1, atol=1e-6)


def test_a_start_with_multipliers_is_as_warm_as_a_result():
    first = nlpipm.solve(hs71.build())
    start = Start(first.x, first.lam, first.pi, first.z_lower)  # No upper bound binds.
    again = nlpipm.solve(hs71.build(), warm_start=start)
    assert again.success and again.iterations <= 2 < first.iterations
    assert_allclose(again.x, HS71_X, atol=1e-6)


@pytest.mark.parametrize("name", Start._fields)
def test_a_start_of_the_wrong_length_is_refused(name):
    with pytest.raises(ValueError, match="warm_start has"):
        nlpipm.solve(hs71.build(), warm_start=Start(HS71_X)._replace(**{name: np.ones(7)}))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", Start._fields)
def test_a_start_that_is_not_finite_gives_way(name, bad):
    first = nlpipm.solve(hs71.build())
    feasible = replace(first, x=np.array([1.0, 4.5, 4.0, 2.75**0.5]))
    start = replace(feasible, **{name: np.full_like(getattr(first, name), bad)})
    result = nlpipm.solve(hs71.build(), warm_start=start)
    assert result.success
    assert_allclose(result.x, HS71_X, atol=1e-6)
    assert_allclose([*result.lam, *result.pi], [*first.lam, *first.pi], atol=1e-6)


def residuals(problem, result):
    """The largest of each kind, in the problem's own units."""
    x, h = result.x, np.ravel(problem.inequalities(result.x))
    slope = problem.gradient(x) - result.z_lower + result.z_upper
    slope += result.lam @ np.atleast_2d(problem.equality_jacobian(x))
    slope += result.pi @ np.atleast_2d(problem.inequality_jacobian(x))
    gaps = -h * result.pi, (x - problem.lower) * result.z_lower
    return {
        "feasibility": max(np.abs(problem.equalities(x)).max(), h.max()),
        "stationarity": np.abs(slope).max(),
        "complementarity": np.concatenate(gaps).max(),
    }


@pytest.mark.parametrize("kind", ["feasibility", "stationarity", "complementarity"])
def test_a_limit_in_the_users_units_outlasts_a_loose_tolerance(kind):
    problem = hs71.build()
    loose = nlpipm.solve(problem, tolerance=0.01)
    held = nlpipm.solve(problem, tolerance=0.01, **{f"{kind}_tolerance": 1e-10})
    assert loose.success and held.success
    assert residuals(problem, held)[kind] <= 1e-10 < residuals(problem, loose)[kind]


@pytest.mark.parametrize("kind", ["feasibility", "stationarity", "complementarity"])
@pytest.mark.parametrize("value", [0, -1, np.nan, "tight"])
def test_a_bad_limit_is_named(kind, value):
    with pytest.raises(ValueError, match=f"{kind}_tolerance"):
        Options(**{f"{kind}_tolerance": value})
