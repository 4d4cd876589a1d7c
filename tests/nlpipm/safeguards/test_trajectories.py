"""Optimal control from a poor first guess. The costs are Ipopt's."""

import pytest

import nlpipm

pytest.importorskip("casadi")
from benchmarks.large.model import Callbacks, Model
from benchmarks.large.problems.control import glider


@pytest.mark.parametrize(("intervals", "cost"), [(80, -1260.41509555), (140, -1250.79215272)])
def test_a_stand_in_hessian_that_misleads_is_given_up(intervals, cost):
    glider(model := Model(), intervals)
    result = nlpipm.solve(Callbacks(model.stacked()))
    assert result.success
    assert result.objective == pytest.approx(cost)
