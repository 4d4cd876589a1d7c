from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

from nlpipm import Problem, check_derivatives
from nlpipm.testing import nonconvex_nlps, restated
from problems import hs71
from problems.optimal_control import WrittenOut


def spoiled(function, position, factor=-1.0):
    def wrong(*arguments):
        values = np.array(function(*arguments), dtype=float)
        values[position] *= factor
        return values

    return wrong


def places(report):
    return [(wrong.callback, wrong.row, wrong.column) for wrong in report.mismatches]


def test_right_derivatives_pass():
    report = check_derivatives(hs71.build())
    assert report.ok
    assert report.checked == ("gradient", "equality_jacobian", "inequality_jacobian", "hessian")


@given(nonconvex_nlps(degenerate=True, badly_scaled=True))
def test_no_false_alarms(example):
    for problem in (example.problem, replace(example.problem, gradient=None)):
        report = check_derivatives(problem)
        assert report.ok, report


@pytest.mark.parametrize("factor", [-1, 0, 1.001, np.nan])
@pytest.mark.parametrize(
    ("callback", "position", "row", "column"),
    [
        ("gradient", 2, 0, 2),
        ("equality_jacobian", (0, 1), 0, 1),
        ("inequality_jacobian", (0, 3), 0, 3),
        ("hessian", (3, 1), 3, 1),
    ],
)
def test_the_wrong_entry_is_named(callback, position, row, column, factor):
    problem = hs71.build()
    wrong = spoiled(getattr(problem, callback), position, factor)
    report = check_derivatives(replace(problem, **{callback: wrong}))
    assert set(places(report)) == {(callback, row, column)}
    assert not report
    assert callback in str(report) and f"column {column}" in str(report)


def test_a_hessian_that_ignores_the_objective_weight_is_caught():
    problem = replace(hs71.build(), hessian=lambda x, _, lam, pi: hs71.hessian(x, 1, lam, pi))
    assert check_derivatives(problem).mismatches[0].term == "objective"


def test_the_default_point_finds_what_a_start_at_zero_hides():
    problem = Problem(x0=[0], objective=lambda x: x[0] ** 2, gradient=lambda x: x)
    assert check_derivatives(problem, [0]).ok
    assert places(check_derivatives(problem)) == [("gradient", 0, 0)]


def test_an_entry_missing_from_a_sparsity_pattern_is_named():
    problem = Problem(
        x0=[1, 2, 3], objective=sum, equalities=lambda x: x[0] * x[2], equality_sparsity=[[1, 0, 0]]
    )
    assert ("equality_sparsity", 0, 2) in places(check_derivatives(problem))


def test_one_wrong_entry_in_a_large_structured_problem():
    class Wrong(WrittenOut):
        def derivatives(self, x):
            gradient, jacobian = super().derivatives(x)
            jacobian[700] *= 1.01
            return gradient, jacobian

    problem = Wrong(1000)
    rows, columns = problem.structure.jacobian
    assert places(check_derivatives(problem)) == [("equality_jacobian", rows[700], columns[700])]


def test_callbacks_stay_inside_the_bounds():
    def objective(x):
        assert 0 <= x[0] <= 1e-7 and x[1] == 2
        return x @ x

    problem = Problem(
        x0=[5, 5], lower=[0, 2], upper=[1e-7, 2], objective=objective, gradient=lambda x: 2 * x
    )
    assert check_derivatives(problem).ok


@pytest.mark.parametrize(
    ("changes", "x", "message"),
    [
        ({}, [1, 1, 9, 1], r"x\[2\] = 9.0 is outside"),
        ({}, [1, 1], r"x has shape \(2,\), expected \(4,\)"),
        (
            {"equality_jacobian": lambda x: np.eye(4)},
            None,
            r"equality_jacobian.*\(4, 4\).*\(1, 4\)",
        ),
        ({"equalities": lambda x: [np.nan]}, None, r"equalities\[0\] is nan"),
        ({"equalities": None}, None, "equality_jacobian is given without equalities"),
    ],
)
def test_bad_input_is_named(changes, x, message):
    with pytest.raises(ValueError, match=message):
        check_derivatives(replace(hs71.build(), **changes), x)


@pytest.mark.parametrize("start", [0, 1, 1e3])
@pytest.mark.parametrize("unit", [1e-9, 1e-5, 1, 1e9])
@pytest.mark.parametrize("weight", [1e-12, 1e12])
def test_the_verdict_is_the_same_in_any_units(weight, unit, start):
    right = Problem(
        x0=[start * unit],
        objective=lambda x: weight * (2 + np.sin(x[0] / unit)),
        gradient=lambda x: weight * np.cos(x / unit) / unit,
    )
    for x in (None, right.x0):
        assert check_derivatives(right, x).ok
        assert not check_derivatives(replace(right, gradient=spoiled(right.gradient, 0, 1.01)), x)


@given(restated(hs71.build(), decades=9))
def test_a_wrong_entry_is_named_in_any_units(example):
    assert check_derivatives(example.problem).ok
    wrong = replace(example.problem, gradient=spoiled(example.problem.gradient, 2, 1.001))
    assert places(check_derivatives(wrong)) == [("gradient", 0, 2)]


@pytest.mark.parametrize("factor", [-1, 0, 1.1])
def test_a_wrong_slope_is_found_beside_a_steep_one(factor):
    weights = np.tile([1e6, 1.0], 100)
    slopes = 2 * weights
    slopes[1] *= factor
    problem = Problem(
        x0=np.ones(200), objective=lambda x: weights @ x**2, gradient=lambda x: slopes * x
    )
    assert [wrong.column for wrong in check_derivatives(problem).mismatches] == [1]


def test_a_hessian_whose_terms_do_not_add_up_is_found():
    problem = Problem(
        x0=[1, 2],
        objective=lambda x: x @ x,
        gradient=lambda x: 2 * x,
        equalities=lambda x: [x @ x - 1],
        equality_jacobian=lambda x: [2 * x],
        hessian=lambda x, weight, lam, pi: 2 * (lam[0] or weight) * np.eye(2),
    )
    found = check_derivatives(problem).mismatches
    assert [(wrong.row, wrong.column, wrong.term) for wrong in found] == [
        (0, 0, None),
        (1, 1, None),
    ]
