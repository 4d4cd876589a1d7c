import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

pytest.importorskip("casadi")

import casadi as ca
from casadi import nlpsol as imported_early

from nlpipm.casadi import nlpsol, replace_ipopt, solve
from problems import every_side

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}


def assert_as_ipopt(nlp, options, **arguments):
    expected = ca.nlpsol("theirs", "ipopt", nlp, QUIET)(**arguments)
    found = nlpsol("ours", nlp, options)(**arguments)
    for name, value in expected.items():
        assert_allclose(found[name].full(), value.full(), atol=1e-5, err_msg=name)
    return found


class Simulator(ca.Callback):
    """CasADi cannot differentiate it."""

    def get_sparsity_in(self, _):
        return ca.Sparsity.dense(2)

    get_sparsity_out = get_sparsity_in

    def eval(self, arguments):
        a, b = arguments[0].nonzeros()
        return [np.array([a * a - 4, a * b - 6])]


def test_a_gradient_and_a_gauss_newton_hessian_of_the_user_are_used():
    (simulator := Simulator()).construct("simulator", {})
    x, none, weight = ca.MX.sym("x", 2), ca.MX(), ca.MX.sym("weight")
    errors, slopes = simulator(x), ca.blockcat([[2 * x[0], 0], [x[1], x[0]]])
    f, curvature = ca.sumsqr(errors) / 2, weight * slopes.T @ slopes
    nlp = {"x": x, "f": f, "g": x[0] + x[1]}
    options = {"grad_f": ca.Function("gradient", [x, none], [f, slopes.T @ errors])}
    whole, upper = (
        {"hess_lag": ca.Function("hessian", [x, none, weight, none], [matrix])}
        for matrix in (curvature, ca.triu(curvature))
    )
    found = nlpsol("s", nlp, options | upper)(x0=1, ubg=9)
    assert_allclose(found["x"].nonzeros(), [2, 3], atol=1e-6)
    with pytest.raises(ValueError, match="upper triangle"):
        nlpsol("s", nlp, options | whole)
    with pytest.raises(ValueError, match=r"jac_g gives a matrix of shape \(2, 1\)"):
        nlpsol("s", nlp, options | {"jac_g": options["grad_f"]})


def test_the_functions_of_casadi_s_own_solver_can_be_given():
    nlp, arguments = every_side.for_casadi(ca.MX)
    theirs = ca.nlpsol("s", "ipopt", nlp)
    cache = {name: theirs.get_function(name) for name in theirs.get_function()}
    assert_as_ipopt(nlp, {"cache": cache}, **arguments)
    assert_as_ipopt(nlp, {"jac_g": cache["nlp_jac_g"]}, **arguments)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs a compiler")
def test_jit_compiles(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = ca.SX.sym("x")
    options = {"jit": True, "compiler": "shell", "jit_name": "own", "jit_cleanup": False}
    assert float(nlpsol("s", {"x": x, "f": (x - 2) ** 2}, options)()["x"]) == pytest.approx(2)
    assert len(list(tmp_path.glob("own_*.c"))) == 3


@pytest.mark.parametrize(
    "options",
    [
        {"convexify_strategy": "eigen-reflect"},
        {"convexify_strategy": "regularize", "max_iter": 3000, "tol": 1e-7},
        {"ipopt": {"resto": {"tol": 1e-6}}, "ipopt.resto.max_iter": 9},
        {"common_options.helper_options.ad_weight": 1, "specific_options.nlp_g.final_options": {}},
    ],
)
@pytest.mark.filterwarnings("ignore:Options that nlpipm has no use for. resto")
def test_these_options_keep_the_answer(options):
    nlp, arguments = every_side.for_casadi(ca.SX)
    assert_as_ipopt(nlp, options, **arguments)


def test_inactive_multipliers_can_be_clipped():
    nlp, arguments = every_side.for_casadi(ca.SX)
    found = assert_as_ipopt(nlp, {"clip_inactive_lam": True}, **arguments)
    assert np.flatnonzero(found["lam_x"].nonzeros()).tolist() == [3, 4]


@pytest.mark.parametrize("symbol", [ca.SX, ca.MX])
def test_simple_rows_become_bounds_and_keep_their_multipliers(symbol):
    x, p = symbol.sym("x", 5), symbol.sym("p", 2)
    rows = [1 - p[0] * x[0], x[0], 2 * x[1], x[2] + p[0], x[3] ** 2, p[1] * x[4], x[4]]
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - 5), "g": ca.vertcat(*rows)}
    limits = {
        "lbg": [-3, -9, 20, 1, -1, -1, -9],
        "ubg": [9, 3, 30, 1, 4, 1, 4],
        "ubx": [99] * 4 + [3],
    }
    assert_as_ipopt(nlp, {"detect_simple_bounds": True}, x0=1, p=[2, 0], **limits)
    solver = nlpsol("s", nlp, {"detect_simple_bounds": True})
    solver(p=[2, 0], **limits | {"ubx": 3})
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"


def test_simple_bounds_keep_the_iterates_in_the_domain():
    opti = ca.Opti()
    x = opti.variable(2)
    opti.minimize(ca.dot(x, ca.log(x)))
    opti.subject_to([x >= 1e-3, x[0] + x[1] == 1])
    assert_allclose(solve(opti, {"detect_simple_bounds": True}).value(x), 0.5, atol=1e-6)


def test_ipopt_is_replaced_by_name_and_given_back():
    opti = ca.Opti()
    x = opti.variable()
    opti.minimize(ca.cosh(x - 3))
    nlp = {"x": x, "f": opti.f}
    with replace_ipopt():
        ours, other = imported_early("s", "ipopt", nlp), ca.nlpsol("s", "sqpmethod", nlp)
        opti.solver("ipopt", {}, {"max_iter": 1})
        assert opti.solve_limited().stats()["iter_count"] == 1
        with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
            opti.solve()
        opti.solver("ipopt", QUIET)
        assert opti.solve().value(x) == pytest.approx(3) and "message" in opti.stats()
    assert float(ours()["x"]) == pytest.approx(3) and "message" in ours.stats()
    assert other.class_name() == "Sqpmethod"
    assert ca.nlpsol("s", "ipopt", nlp).class_name() == "IpoptInterface"
    assert "message" not in opti.solve().stats()
