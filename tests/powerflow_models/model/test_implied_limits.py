"""Angle limits that a rating implies are left out, and no others."""

import numpy as np
import pytest

import powerflow_models as pm


def two_buses(rating, limit):
    """A cheap unit sends what it can over x = 0.1 p.u., with both voltages held at 1."""
    return {
        "baseMVA": 100,
        "bus": [[n, t, d, 0, 0, 0, 1, 1, 0, 1, 1, 1, 1] for n, t, d in ((1, 3, 0), (2, 2, 300))],
        "gen": [[n, 0, 0, 300, -300, 1, 100, 1, 400, 0] for n in (1, 2)],
        "branch": [[1, 2, 0, 0.1, 0, rating, 0, 0, 0, 0, 1, -limit, limit]],
        "gencost": [[2, 0, 0, 2, price, 0] for price in (10, 50)],
    }


@pytest.mark.parametrize(("limit", "rows"), [(5.7, 4), (5.8, 2), (30, 2)])
def test_the_tighter_of_the_two_limits_binds(limit, rows):
    solution = pm.solve_opf(two_buses(100, limit))
    angle = min(np.radians(limit), 2 * np.arcsin(0.05))  # |S| = 2 sin(angle / 2) / x
    assert solution.generators.pg[0] == pytest.approx(1000 * np.sin(angle), rel=1e-5)
    assert solution.problem.structure.inequalities == rows


def test_a_start_that_is_a_whole_turn_out_does_not_escape_the_limit():
    case = pm.load_case(two_buses(100, 30))
    case.bus[1, pm.Bus.VA] = -360
    solution = pm.solve_opf(case, start="case")
    assert solution.success
    assert solution.buses.va[1] == pytest.approx(-np.degrees(2 * np.arcsin(0.05)), rel=1e-4)
