import numpy as np
import pytest
from numpy.testing import assert_allclose

pytest.importorskip("casadi")

import casadi as ca

from nlpipm.casadi import nlpsol
from problems import every_side

X, P, AT = ca.SX.sym("x", 2), ca.SX.sym("p"), ca.MX.sym("at")
LINE = {"x": X, "p": P, "f": (X[0] - P) ** 2 + (X[1] - 1) ** 2, "g": X[0] + P * X[1] - 1}
MODES = pytest.mark.parametrize("mode", [{"allow_reverse": False}, {"allow_forward": False}])


def slope(expression, at, mode):
    return ca.Function("slope", [AT], [ca.jacobian(expression, AT, mode)])(at).full()


@MODES
@pytest.mark.parametrize(
    ("symbol", "options"), [(ca.SX, {}), (ca.MX, {"ipopt.obj_scaling_factor": 7})]
)
def test_every_output_by_every_input_agrees_with_differences(symbol, options, mode):
    nlp, arguments = every_side.for_casadi(symbol)
    solver, shift = nlpsol("s", nlp, options | {"tol": 1e-11}), ca.MX.sym("shift", 4)
    random = np.random.default_rng(0)
    moves = {name: random.normal(size=(solver.numel_in(name), 4)) for name in arguments}
    is_equality = np.equal(every_side.LOW, every_side.HIGH)
    moves["ubg"][is_equality] = moves["lbg"][is_equality]
    moved = {name: ca.DM(value) + ca.DM(moves[name]) @ shift for name, value in arguments.items()}
    outputs = ca.vertcat(*solver(**moved).values())
    value = ca.Function("value", [shift], [outputs])
    expected = ca.horzcat(*((value(step) - value(-step)) / 2e-4 for step in 1e-4 * np.eye(4)))
    found = ca.Function("slope", [shift], [ca.jacobian(outputs, shift, mode)])(0)
    assert_allclose(found.full(), expected.full(), atol=1e-4)


@MODES
def test_a_solver_that_a_graph_calls_twice(mode):
    solver = nlpsol("s", LINE)
    both = solver.map(2)(p=ca.horzcat(AT, AT - 2), lbg=0, ubg=0)["x"]
    assert_allclose(slope(both, 2, mode).ravel(), [1.08, -0.44, -1, 1], atol=1e-6)


@MODES
@pytest.mark.filterwarnings("error")
def test_repeated_rows_leave_the_slope_of_x(mode):
    solver = nlpsol("s", LINE | {"g": ca.vertcat(X[0] + X[1], X[0] + X[1])})
    assert_allclose(slope(solver(p=AT, lbg=0, ubg=0)["x"], 2, mode).ravel(), [0.5, -0.5], atol=1e-6)


@MODES
def test_a_failure_or_a_kink_gives_nan_and_a_warning(mode):
    with pytest.warns(RuntimeWarning, match="is NaN"):
        failed = nlpsol("s", LINE)(p=AT, lbg=9, ubg=9, lbx=0, ubx=1)["x"]
        assert np.isnan(slope(failed, 2, mode)).all()
    with pytest.warns(RuntimeWarning, match="do not exist"):
        assert np.isnan(slope(nlpsol("s", LINE)(p=AT, ubx=[2, 9])["x"][0], 2, mode))


@pytest.mark.parametrize(
    "options", [{"hessian_approximation": "limited-memory"}, {"detect_simple_bounds": True}]
)
def test_options_that_rule_a_derivative_out_are_named(options):
    with pytest.raises(RuntimeError, match=next(iter(options))):
        ca.jacobian(nlpsol("s", LINE, options)(p=AT)["x"], AT)
