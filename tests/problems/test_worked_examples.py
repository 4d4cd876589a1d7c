import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

from nlpipm import check_derivatives, solve
from nlpipm.testing import assert_kkt
from problems import hs71, optimal_control, portfolio


def test_hs71_reaches_the_published_optimum():
    result = solve(hs71.build())
    assert result.objective == pytest.approx(17.0140173, abs=1e-6)
    assert_allclose(result.x, [1, 4.7429994, 3.8211503, 1.3794082], atol=1e-6)


@pytest.mark.parametrize("form", ["WrittenOut", "with_jax"])
def test_optimal_control_reaches_ipopt_s_optimum(form):
    if form == "with_jax":
        pytest.importorskip("asdex")
    problem = getattr(optimal_control, form)(200)
    assert check_derivatives(problem).ok
    result = solve(problem)
    assert_kkt(problem, result)
    assert result.objective == pytest.approx(3.61958639, abs=1e-5)  # Ipopt 3.14 at tolerance 1e-12


def test_the_control_steers_a_simulated_oscillator_along_the_planned_path():
    times = np.linspace(0, 10, 401)
    p, v, u = solve(optimal_control.WrittenOut(400)).x.reshape(3, -1)

    def dynamics(t, y):
        return [y[1], (1 - y[0] ** 2) * y[1] - y[0] + np.interp(t, times, u)]

    # The oscillator is unstable near rest, so errors grow late in an open-loop simulation.
    path = solve_ivp(dynamics, (0, 5), [1, 0], t_eval=times[:200], rtol=1e-8, atol=1e-10).y
    assert_allclose(path, [p[:200], v[:200]], atol=2e-3)


def test_the_portfolio_agrees_with_slsqp():
    expected = minimize(
        lambda x: x @ portfolio.COVARIANCE @ x,
        np.full(5, 0.2),
        bounds=[(0, 0.4)] * 5,
        constraints=[
            {"type": "eq", "fun": lambda x: x.sum() - 1},
            {"type": "ineq", "fun": lambda x: portfolio.RETURNS @ x - 0.07},
        ],
        tol=1e-14,
    )
    assert_allclose(portfolio.allocate(0.07).x, expected.x, atol=1e-4)
    assert portfolio.allocate(0.1).status == "infeasible"


@pytest.mark.parametrize("main", [hs71.main, portfolio.main, lambda: optimal_control.main(["20"])])
def test_each_example_runs(main, capsys):
    main()
    assert capsys.readouterr().out.startswith("optimal")


def test_the_controller_brings_the_masses_to_rest_as_with_ipopt():
    ca = pytest.importorskip("casadi")
    from nlpipm.casadi import nlpsol
    from problems import closed_loop

    nlp, limits = closed_loop.plan(3, 15)
    ours, theirs = (
        [state for state, _ in closed_loop.run(build("s", "ipopt", nlp), limits, 3, 40)]
        for build in (nlpsol, ca.nlpsol)
    )
    assert_allclose(ours, theirs, atol=1e-4)
    assert np.linalg.norm(ours[-1]) < 0.2 * np.linalg.norm(ours[0])


def test_the_costs_are_learned_from_the_dispatch():
    pytest.importorskip("asdex")
    from problems import learning

    assert_allclose(learning.learn(), learning.TRUE_COSTS, atol=1e-3)
