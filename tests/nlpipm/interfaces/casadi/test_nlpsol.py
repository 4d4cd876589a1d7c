import gc

import numpy as np
import pytest
from numpy.testing import assert_allclose

pytest.importorskip("casadi")

import casadi as ca

from nlpipm.backends.superlu import SuperLu
from nlpipm.casadi import nlpsol
from problems import every_side

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}


@pytest.mark.parametrize(
    ("symbol", "options"),
    [
        (ca.SX, {}),
        (ca.MX, {}),
        (ca.MX, {"expand": True}),
        (ca.SX, {"ipopt": {"hessian_approximation": "limited-memory"}}),
    ],
)
def test_every_output_is_ipopt_s(symbol, options):
    nlp, arguments = every_side.for_casadi(symbol)
    expected = ca.nlpsol("theirs", "ipopt", nlp, QUIET)(**arguments)
    solver = nlpsol("ours", nlp, QUIET | options)
    found = solver(**arguments)
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        assert_allclose(found[name].full(), value.full(), atol=1e-5, err_msg=name)
    assert_allclose(found["lam_g"].full().ravel(), every_side.Y, atol=1e-5)
    stats = solver.stats()
    assert (stats["success"], stats["return_status"]) == (True, "Solve_Succeeded")
    assert (stats["n_call_nlp_hess_l"] == 0) == ("ipopt" in options)


def test_limits_may_change_kind_between_calls():
    x = ca.SX.sym("x", 2)
    solver = nlpsol("s", "ipopt", {"x": x, "f": ca.sumsqr(x), "g": x[0] + x[1]})
    for limits, each, y in [
        ({}, 0, 0),
        ({"lbg": 2}, 1, -2),
        ({"lbg": 4}, 2, -4),
        ({"ubg": -2}, -1, 2),
        ({"lbg": 6, "ubg": 6}, 3, -6),
        ({"lbx": [5, 5], "ubx": ca.DM([5, 9]).T}, 5, 0),
    ]:
        found = solver(**limits)
        assert_allclose(found["x"].full().ravel(), each, atol=1e-6)
        assert float(found["lam_g"]) == pytest.approx(y, abs=1e-6)
    assert_allclose(found["lam_x"].full().ravel(), -10, atol=1e-6)


def test_multipliers_make_the_start_warm_and_the_analysis_is_kept():
    class Counting(SuperLu):
        analyses = 0

        def analyse(self, matrix):
            Counting.analyses += 1
            return super().analyse(matrix)

    nlp, arguments = every_side.for_casadi(ca.SX)
    solver = nlpsol("s", nlp, {"backend": Counting})
    first, cold, analyses = solver(**arguments), solver.stats()["iter_count"], Counting.analyses
    arguments |= {"x0": first["x"], "lam_x0": first["lam_x"], "lam_g0": first["lam_g"]}
    second = solver(**arguments | {"p": every_side.TARGET + 0.01})
    assert float(second["x"][5]) == pytest.approx(1.01)
    assert solver.stats()["iter_count"] < cold and Counting.analyses == analyses


def test_it_is_a_function_of_a_graph():
    x, p = ca.MX.sym("x"), ca.MX.sym("p", 2, 2)
    solver = nlpsol("s", ca.Function("nlp", [x, p], [(x - p[0, 1]) ** 2, ca.MX(0, 1)]))
    law = ca.Function("law", [p], [2 * solver(p=p, ubx=3)["x"]])
    assert float(law(np.array([[0, -1], [7, 0]]))) == pytest.approx(-2)
    assert float(law(9)) == pytest.approx(6)
    assert float(solver(p=[[0, -1], [7, 0]])["x"]) == pytest.approx(-1)


def test_a_failed_evaluation_shortens_the_step():
    x = ca.MX.sym("x")
    checked = x.attachAssert(x > 0, "x must be positive")
    solver = nlpsol("s", {"x": x, "f": checked - ca.log(checked)})
    assert float(solver(x0=10)["x"]) == pytest.approx(1)
    solver(x0=-1)
    assert solver.stats()["return_status"] == "Invalid_Number_Detected"


def test_failures_have_ipopt_s_names():
    nlp, arguments = every_side.for_casadi(ca.SX)
    solver = nlpsol("s", nlp)
    solver(**arguments | {"lbx": -1, "ubx": 1})
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"
    with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
        nlpsol("s", nlp, {"ipopt.max_iter": 1, "error_on_fail": True})(**arguments)


def test_an_iteration_callback_sees_the_iterates_and_can_stop():
    seen = []

    class Watcher(ca.Callback):
        def get_n_in(self):
            return ca.nlpsol_n_out()

        def get_sparsity_in(self, index):
            return ca.Sparsity.dense(6 if ca.nlpsol_out(index) == "x" else 0)

        def eval(self, outputs):
            seen.append(outputs[0].full().ravel())
            return [len(seen) == 3]

    watcher = Watcher()
    watcher.construct("watcher", {})
    nlp, arguments = every_side.for_casadi(ca.SX)
    solver = nlpsol("s", nlp, {"iteration_callback": watcher})
    solver(**arguments)
    assert_allclose(seen[0], every_side.START)
    stats = solver.stats()
    assert (stats["return_status"], stats["iter_count"]) == ("User_Requested_Stop", 2)


def test_bad_input_is_named():
    nlp, _ = every_side.for_casadi(ca.SX)
    with pytest.raises(ValueError, match=r"x\[1\] is an integer variable"):
        nlpsol("s", nlp, {"discrete": [False, True, False, False, False, False]})
    with pytest.raises(TypeError, match="did you mean 'max_iter'"):
        nlpsol("s", nlp, {"ipopt": {"max_itre": 3}})
    with pytest.raises(ValueError, match="no field 'h'"):
        nlpsol("s", nlp | {"h": 0})
    with pytest.warns(UserWarning, match="no use for: record_time"):
        solver = nlpsol("s", nlp, {"record_time": True, "verbose": False})
    with pytest.raises(RuntimeError, match=r"lbg has shape \(3, 1\), expected \(4, 1\)"):
        solver(lbg=[1, 2, 3])
    with pytest.raises(RuntimeError, match=r"Ill-posed.*variable 0"):
        solver(lbx=1, ubx=0)
    with pytest.raises(TypeError, match="unknown input 'lbh'"):
        solver(lbh=0)


@pytest.mark.parametrize("symbol", [ca.SX, ca.MX])
def test_a_comparison_is_refused_as_a_row_but_not_within_one(symbol):
    x = symbol.sym("x", 2)
    nlp = {"x": x, "f": ca.sumsqr(x - 3)}
    for row in (x <= 1, x[0] > 1, x[0] == x[1], ca.logic_and(x[0] < 1, x[1] < 1)):
        with pytest.raises(ValueError, match="a comparison is not a number"):
            nlpsol("s", nlp | {"g": ca.vertcat(x[1], row)})
    rows = ca.vertcat((x[0] > 1) * x[0], symbol(1, 1), 1)
    found = nlpsol("s", nlp | {"g": rows})(x0=1.5, ubg=2)
    assert_allclose(found["x"].full().ravel(), [2, 3], atol=1e-6)


def tracker():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p", 2)
    return nlpsol("s", {"x": x, "p": p, "f": ca.sumsqr(x - p), "g": x.T}, opts={})


def test_a_graph_outlives_the_name_of_its_solver():
    p = ca.MX.sym("p", 2)
    law, twice = ca.Function("law", [p], [tracker()(p=p)["x"]]), tracker().map(2)
    gc.collect()
    assert_allclose(law([1, 2]).full().ravel(), [1, 2], atol=1e-6)
    assert_allclose(twice(p=np.eye(2))["x"].full(), np.eye(2), atol=1e-6)


def test_columns_are_solved_in_turn_and_a_row_stays_a_row():
    targets = np.array([[1.0, 2, 3], [4, 5, 6]])
    assert_allclose(tracker()(p=targets)["x"].full(), targets, atol=1e-6)
    assert_allclose(tracker()(p=2, ubg=[1, 5])["lam_g"].full(), [[2, 0]], atol=1e-6)


def test_a_start_that_is_not_a_number_is_a_status():
    solver = tracker()
    solver(x0=[0, np.nan])
    assert solver.stats()["return_status"] == "Invalid_Number_Detected"
    assert "x0[1]" in solver.stats()["message"]


def test_multipliers_that_are_not_numbers_give_way_to_a_cold_start():
    found = tracker()(p=2, x0=0.5, ubg=1, lam_g0=np.nan)
    assert_allclose(found["lam_g"].full(), 2, atol=1e-6)


def test_the_statistics_begin_at_the_start():
    solver = tracker()
    solver(p=[1, 2])
    stats = solver.stats()
    assert stats["iterations"]["obj"][0] == 5
    assert len(stats["iterations"]["obj"]) == stats["iter_count"] + 1
    assert solver.stats() == stats
