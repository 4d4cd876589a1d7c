import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import (
    BFGS,
    SR1,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    basinhopping,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
    shgo,
)
from scipy.sparse.linalg import aslinearoperator

from nlpipm import Status, scipy_method
from problems import hs71


def ours(fun=rosen, x0=(0.5, 0.0), **arguments):
    return minimize(fun, x0, method=scipy_method, **arguments)


def distance(x):
    return (x[0] - 1) ** 2 + (x[1] - 2.5) ** 2


@pytest.mark.parametrize(
    ("derivatives", "approximated"),
    [
        ({}, ("gradient", "hessian")),
        ({"jac": "2-point", "hess": "2-point"}, ("gradient", "hessian")),
        ({"jac": rosen_der}, ("hessian",)),
        ({"jac": rosen_der, "hess": "3-point"}, ("hessian",)),
        ({"jac": rosen_der, "hess": BFGS()}, ("hessian",)),
        ({"jac": rosen_der, "hess": SR1()}, ("hessian",)),
        ({"hess": rosen_hess}, ("gradient",)),
        ({"jac": rosen_der, "hess": rosen_hess}, ()),
        ({"jac": rosen_der, "hessp": rosen_hess_prod}, ()),
        ({"jac": rosen_der, "hess": lambda x: sparse.csc_matrix(rosen_hess(x))}, ()),
        ({"jac": rosen_der, "hess": lambda x: aslinearoperator(rosen_hess(x))}, ()),
        ({"fun": lambda x: (rosen(x), rosen_der(x)), "jac": True, "hess": rosen_hess}, ()),
    ],
)
def test_every_way_to_give_derivatives(derivatives, approximated):
    result = ours(**derivatives)
    assert isinstance(result, OptimizeResult)
    assert result.success and result.status == 0
    assert_allclose(result.x, [1, 1], atol=1e-6)
    assert result.approximated == approximated
    assert (result.nhev > 0) == ("hessian" not in approximated)


@pytest.mark.parametrize("second", ["hess", "hessp"])
def test_args_reach_every_function(second):
    hessians = {"hess": lambda x, a: 2, "hessp": lambda x, p, a: 2 * p}
    result = ours(
        lambda x, a: (x - a) ** 2,
        0,
        args=(5,),
        jac=lambda x, a: 2 * (x - a),
        **{second: hessians[second]},
    )
    assert_allclose(result.x, [5])


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ([(2, None), (None, 1)], [2, 1]),
        (np.array([[2, 3], [0, 1]]), [2, 1]),
        (Bounds([2, -np.inf], [np.inf, 1], keep_feasible=True), [2, 1]),
        (Bounds(1.5, 2), [1.5, 2]),
        ([(3, 3), (None, None)], [3, 2.5]),
    ],
)
def test_every_way_to_give_bounds(bounds, expected):
    assert_allclose(ours(distance, bounds=bounds).x, expected, atol=1e-6)


def test_constraint_dicts_give_slsqp_s_answer_and_multipliers():
    arguments = {
        "bounds": [(1, 5)] * 4,
        "constraints": [
            {"type": "ineq", "fun": lambda x, least: np.prod(x) - least, "args": (25,)},
            {"type": "eq", "fun": lambda x: x @ x - 40, "jac": lambda x: 2 * x},
        ],
    }
    expected = minimize(hs71.objective, [1, 5, 5, 1], method="SLSQP", tol=1e-10, **arguments)
    result = ours(hs71.objective, [1, 5, 5, 1], **arguments)
    assert_allclose(result.x, expected.x, atol=1e-5)
    assert_allclose(result.jac, hs71.gradient(result.x), atol=1e-7)
    assert result.approximated == ("gradient", "inequality_jacobian", "hessian")
    if "multipliers" in expected:  # from SciPy 1.16
        assert_allclose(result.multipliers, expected.multipliers, atol=1e-4)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("ring", [(1, 2), (12, 20)])
def test_two_sided_rows_give_trust_constr_s_answer_and_multipliers(ring, exact):
    def arguments():
        derivatives = {
            "jac": lambda x: [2 * x, [0, 0, 1]],
            "hess": lambda x, v: 2 * v[0] * np.eye(3),
        }
        rows = NonlinearConstraint(
            lambda x: [x @ x, x[2]], [ring[0], 0.5], [ring[1], 0.5], **derivatives if exact else {}
        )
        return {
            "x0": [1, 1, 1],
            "jac": lambda x: [2 * (x[0] - 1), 2 * (x[1] - 2.5), 0],
            "hess": lambda x: np.diag([2, 2, 0]),
            "bounds": Bounds([0.6, -9, -9], 9),
            "constraints": [LinearConstraint(sparse.csr_array([[1, -1, 0]]), -1.5, 3), rows],
        }

    precise = {"gtol": 1e-12, "xtol": 1e-12, "barrier_tol": 1e-10, "sparse_jacobian": False}
    expected = minimize(distance, method="trust-constr", options=precise, **arguments())
    result = ours(distance, **arguments())
    assert_allclose(result.x, expected.x, atol=1e-4)  # trust-constr stops short of active rows
    for found, theirs in zip(result.v, expected.v, strict=True):
        assert_allclose(found, theirs, atol=1e-4)
    for found, theirs in zip(result.constr, expected.constr, strict=True):
        assert_allclose(found, theirs, atol=1e-3)
    assert_allclose(result.grad, expected.grad, atol=1e-3)
    assert result.optimality < 1e-6 and result.constr_violation < 1e-7
    assert (result.approximated == ()) == exact


def test_a_jacobian_s_sparsity_saves_evaluations():
    size, calls = 200, []

    def rows(x):
        calls.append(1)
        return x**3

    pattern = sparse.eye_array(size)
    cubes = NonlinearConstraint(rows, 8, 8, finite_diff_jac_sparsity=pattern)
    result = ours(np.sum, np.ones(size), jac=np.ones_like, constraints=cubes)
    assert_allclose(result.x, 2, atol=1e-7)
    assert len(calls) < size


def test_all_three_callback_styles():
    old, new, both = [], [], []
    result = ours(callback=old.append)
    ours(callback=lambda intermediate_result: new.append(intermediate_result))
    ours(callback=lambda x, state: both.append(state.nit))
    assert_allclose(old, [state.x for state in new])
    assert_allclose([state.fun for state in new], [rosen(x) for x in old], atol=1e-12)
    assert both == list(range(1, result.nit + 1))


def halt(intermediate_result):
    raise StopIteration


@pytest.mark.parametrize(
    "callback", [halt, lambda x: halt(x), lambda x, state: True, lambda intermediate_result: True]
)
def test_a_callback_can_stop_the_solve(callback):
    result = ours(callback=callback)
    assert (result.nit, result.status, result.success) == (1, 99, False)
    assert result.solver_status is Status.STOPPED


def test_scipy_s_options_and_the_engine_s():
    limited = ours(options={"maxiter": 3.0, "method": "pd", "backend": "superlu"})
    assert (limited.nit, limited.status, limited.success) == (3, 1, False)
    assert ours(tol=1e-1).nit == ours(options={"gtol": 1e-1}).nit < ours().nit


def test_output_only_on_request(capsys):
    ours()
    assert capsys.readouterr() == ("", "")
    result = ours(options={"disp": True})
    assert result.message in capsys.readouterr().out
    ours(options={"verbose": 2})
    assert len(capsys.readouterr().err.splitlines()) >= result.nit


def test_what_is_not_honoured_is_said():
    with pytest.warns(OptimizeWarning, match="no use for: maxcor, xtol"):
        ours(options={"xtol": 1e-3, "maxcor": 5})
    with pytest.warns(OptimizeWarning, match=r"constraints\[0\]: keep_feasible") as caught:
        ours(constraints=LinearConstraint([1, 1], ub=1, keep_feasible=True))
    assert caught[0].filename == __file__
    with pytest.raises(TypeError, match="maxitre"):
        ours(options={"maxitre": 3})


def test_an_infeasible_problem_reports_its_violation():
    result = ours(distance, bounds=Bounds(0, 1), constraints=LinearConstraint([1, 1], lb=3))
    assert (result.success, result.status) == (False, 2)
    assert result.constr_violation == pytest.approx(3 - result.x.sum())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, 1)] * 3}, "3 pairs, but x0 has 2"),
        ({"bounds": (0, 1)}, r"\(min, max\) pairs"),
        ({"constraints": {"type": "le", "fun": sum}}, "'eq' or 'ineq', not 'le'"),
        ({"constraints": [{"type": "eq"}]}, r"constraints\[0\]\['fun'\]"),
        ({"constraints": sum}, r"constraints\[0\] must be a dict"),
        ({"constraints": NonlinearConstraint(sum, 2, 1)}, r"constraints\[0\].*crossed"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, r"constraints\[0\].A.*\(1, 3\)"),
        ({"jac": lambda x: [1, 2, 3]}, r"jac has shape \(3,\), expected \(2,\)"),
        ({"hess": "5-point"}, "hess must be a function"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ours(**arguments)


def test_a_huge_limit_means_none():
    assert_allclose(ours(constraints=LinearConstraint([[1, 1]], -1e300, 3)).x, 1, atol=1e-4)


def test_a_kink_is_smoothed_by_the_differences():
    result = ours(lambda x: abs(x[0] - 1) + abs(x[1]), (3, 3))
    assert result.success
    assert_allclose(result.x, [1, 0], atol=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options",
    [
        {"iprint": 2},
        {"disp": True, "iprint": -1},
        {"verbose": None, "disp": None, "maxiter": None, "xtol": None},
        {"gtol": 0},
        {"ftol": 0.0, "gtol": 1e-9},
        {"maxfun": 15000, "maxiter": np.inf},
    ],
    ids=str,
)
def test_options_that_scipy_accepts_in_silence(options, capsys):
    assert_allclose(ours(jac=rosen_der, options=options).x, 1, atol=1e-5)
    assert capsys.readouterr() == ("", "")


def test_a_limit_on_evaluations():
    result = ours(jac=rosen_der, options={"maxfun": 6})
    assert (result.success, result.status) == (False, 1)
    assert "evaluations" in result.message and result.nit <= 6


def test_scipy_s_global_searches_can_use_the_method():
    local = {"method": scipy_method}
    line = {"type": "ineq", "fun": lambda x: 1.5 - x[0] - x[1]}
    found = shgo(distance, [(-2, 2)] * 2, constraints=line, minimizer_kwargs=local)
    assert_allclose(found.x, [0, 1.5], atol=1e-5)
    hopped = basinhopping(distance, [0, 0], niter=1, minimizer_kwargs=local)
    assert_allclose(hopped.x, [1, 2.5], atol=1e-5)


@pytest.mark.parametrize("option", ["eps", "finite_diff_rel_step"])
def test_a_given_step_sees_past_a_staircase(option):
    result = ours(lambda x: (np.round(x[0], 2) - 3) ** 2, [1], options={option: 0.25})
    assert result.x[0] == pytest.approx(3, abs=0.02)


def test_stated_sizes_reach_the_engine():
    with pytest.raises(ValueError, match=r"x_scale\[1\]"):
        ours(options={"x_scale": [1, -1]})


def test_a_callback_s_state_has_the_multipliers():
    states = []
    line = LinearConstraint([1, 1], ub=1.5)
    ours(distance, constraints=line, callback=lambda x, state: states.append(state))
    assert_allclose([*states[-1].v[0], *states[-1].constr[0]], [2, 1.5], atol=1e-4)
    assert_allclose(states[-1].grad, [-2, -2], atol=1e-4)


@pytest.mark.parametrize("rows", [lambda x: x[0] <= 1, lambda x: [x[0], x[0] <= 1]])
def test_a_comparison_is_not_a_constraint(rows):
    for constraint in ({"type": "ineq", "fun": rows}, NonlinearConstraint(rows, 0, 9)):
        with pytest.raises(ValueError, match="a comparison is not a number"):
            ours(constraints=constraint)
