"""Optimal control from a poor first guess."""

import pytest

import nlpipm

pytest.importorskip("casadi")
from benchmarks.large.model import Callbacks, Model
from benchmarks.large.problems.control import glider, rocket


@pytest.mark.parametrize(("intervals", "distance"), [(80, 1260), (140, 1250)])
def test_a_variable_that_grows_a_hundredfold_does_not_creep(intervals, distance):
    """The mesh has several local optima within a metre or two of Ipopt's `distance`."""
    glider(model := Model(), intervals)
    found = nlpipm.solve(problem := Callbacks(model.stacked()), max_iterations=100)
    assert found.success
    multipliers = found.lam, found.pi, found.z_lower, found.z_upper
    assert nlpipm.kkt_residuals(problem, found.x, *multipliers).error < 1e-6
    assert -found.objective == pytest.approx(distance, abs=2)


def test_thousands_of_relaxed_rows_do_not_move_the_objective():
    """The rocket starts on two of its bounds. COPS 3.0 gives its greatest height."""
    rocket(model := Model(), 3200)
    found = nlpipm.solve(Callbacks(model.stacked()), max_iterations=60)
    assert found.status == "optimal"
    assert -found.objective == pytest.approx(1.01283, abs=1e-5)
