import pytest
from numpy.testing import assert_allclose

pytest.importorskip("casadi")

import casadi as ca

from nlpipm.casadi import solve


def model(scaled=False):
    opti = ca.Opti()
    x, p = opti.variable(2, 2), opti.parameter()
    opti.minimize(ca.sumsqr(x - p) + x[0, 1] ** 4)
    limits = [x[0, 0] >= 3 * p, opti.bounded(-9, x[1, 0], -1), x[0, 1] * x[1, 1] == 5]
    for limit in limits:
        opti.subject_to(limit, *[7] * scaled)
    if scaled:
        opti.set_linear_scale(x, 10, 1)
    opti.set_value(p, 1)
    opti.set_initial(x, 2)
    return opti, x, p, limits


@pytest.mark.parametrize("scaled", [False, True])
def test_values_and_duals_are_ipopt_s(scaled):
    opti, x, _, limits = model(scaled)
    wanted = [x, opti.f, opti.g, opti.lam_g, *map(opti.dual, limits)]
    found = solve(opti)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    expected = opti.solve()
    for expression in wanted:
        assert_allclose(found.value(expression), expected.value(expression), atol=1e-5)


def test_changes_reach_the_next_solve_and_not_the_last_solution():
    opti, x, p, _ = model()
    first = solve(opti)
    opti.set_value(p, 2)
    assert solve(opti).value(x[0, 0]) == pytest.approx(6)
    opti.subject_to(x[0, 0] >= 8)
    assert solve(opti).value(x[0, 0]) == opti.value(x[0, 0]) == pytest.approx(8)
    opti.set_linear_scale(x, 4, 1)
    assert solve(opti).value(x[0, 0]) == pytest.approx(8)
    assert first.value(x[0, 0] + p) == pytest.approx(4)


def test_a_failure_raises_and_leaves_its_point():
    opti, x, _, _ = model()
    seen = []
    opti.callback(lambda number: seen.append(opti.debug.value(x[0, 0])))
    with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
        solve(opti, {"ipopt.max_iter": 2})
    assert len(seen) == 3 and opti.debug.value(x[0, 0]) in seen
    assert not solve(opti, {"max_iter": 2, "error_on_fail": False}).stats()["success"]


def test_an_integer_variable_is_refused():
    opti, x, _, _ = model()
    solve(opti)
    opti.set_domain(x, "integer")
    with pytest.raises(ValueError, match="x_1 is an integer variable"):
        solve(opti)


def test_opti_tells_of_the_last_solve_whoever_made_it():
    opti, *_ = model()
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    for _ in range(2):
        with pytest.raises(RuntimeError):
            solve(opti, {"max_iter": 1})
        assert opti.return_status() == "Maximum_Iterations_Exceeded"
        assert opti.stats()["iter_count"] == 1
        opti.solve()
        assert opti.return_status() == "Solve_Succeeded" and opti.stats()["success"]


def test_the_solver_is_kept_while_its_options_are_the_same():
    opti, *_ = model()
    slopes = ca.Function("slopes", [opti.x, opti.p], [opti.f, ca.gradient(opti.f, opti.x)])
    options, built = {"grad_f": slopes, "ipopt": {}}, []
    for options["ipopt"]["tol"] in (1e-8, 1e-8, 1e-6):
        solve(opti, options)
        built.append(opti._nlpipm_solver)
    assert built[0] is built[1] is not built[2]
