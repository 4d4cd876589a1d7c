import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der, rosen_hess

from nlpipm.ipopt import minimize_ipopt
from problems import every_side


def test_rows_and_multipliers_come_in_cyipopt_s_order():
    callbacks = every_side.Callbacks()
    found = minimize_ipopt(
        callbacks.objective,
        every_side.START,
        jac=callbacks.gradient,
        bounds=list(zip(every_side.LOWER, every_side.UPPER, strict=True)),
        constraints=[
            NonlinearConstraint(lambda x: x[:2] ** 2, [4, 0.25], [4, 1]),
            LinearConstraint(np.eye(1, 6, 2), -1, 5),
        ],
    )
    assert (found.success, found.status) == (True, 0)
    assert_allclose(found.info["g"], [0, 0, 6, 0.75, 0], atol=1e-6)
    assert_allclose(found.info["mult_g"], [-1, -4, 0, 0, -2], atol=1e-5)
    assert_allclose(found.info["mult_x_L"], every_side.Z_LOWER, atol=1e-5)


def test_args_kwargs_and_hessians_reach_every_function():
    calls = []

    def curvature(x, y, radius, *, power):
        calls.append(power)
        return -2 * y[0] * np.eye(2)

    disc = {
        "type": "ineq",
        "fun": lambda x, radius, *, power: (radius**power - x @ x, -2 * x),
        "jac": True,
        "hess": curvature,
        "args": (5,),
        "kwargs": {"power": 2},
    }
    found = minimize_ipopt(
        lambda x, a, *, b: (a * x[0] + b * x[1], [a, b]),
        [0, 0],
        args=3,
        kwargs={"b": 4},
        jac=True,
        hess=lambda x, a, *, b: np.zeros((2, 2)),
        constraints=disc,
    )
    assert_allclose([*found.x, *found.info["mult_g"]], [-3, -4, -0.5], atol=1e-6)
    assert calls


def test_options(capsys):
    options = {"maxiter": 2, b"disp": True}
    found = minimize_ipopt(rosen, [0, 0], jac=rosen_der, hess=rosen_hess, options=options)
    assert (found.success, found.status, found.nit) == (False, -1, 2)
    assert "iteration limit" in capsys.readouterr().out
    most = minimize_ipopt(lambda x: 7 - (x[0] - 2) ** 2, [0], options={"obj_scaling_factor": -1.0})
    assert (most.x[0], most.fun) == pytest.approx((2, 7))


def test_a_lower_triangle_and_one_pair_of_bounds_will_do():
    found = minimize_ipopt(
        rosen, [0, 0], jac=rosen_der, hess=lambda x: np.tril(rosen_hess(x)), bounds=[None, 0.5]
    )
    assert_allclose(found.x, [0.5, 0.25], atol=1e-6)


def test_nan_at_the_start_is_a_status():
    found = minimize_ipopt(lambda x: np.nan, [1, 2], constraints={"type": "eq", "fun": sum})
    assert (found.status, found.success, found.nit) == (-13, False, 0)
    assert_allclose(found.info["g"], [3])
