"""Problems in awkward units, at false optima and with noise, as a SciPy user would state them."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import minimize, rosen, rosen_der

import nlpipm
from nlpipm import Problem
from nlpipm.evaluation.clock import Clock
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.evaluation.scaling.variables import first_sizes
from nlpipm.options import METHODS
from nlpipm.quadratic import QuadraticProgram
from problems import hs71


def solved(objective, x0, *constraints, **arguments):
    """Each constraint is a pair of its type and its function."""
    rows = [{"type": kind, "fun": function} for kind, function in constraints]
    result = minimize(objective, x0, method=nlpipm.scipy_method, constraints=rows, **arguments)
    assert result.success, result.message
    return result


@pytest.mark.parametrize("unit", [1e9, 1e5, 1e-5, 1e-9])
@pytest.mark.parametrize("start", ["its unit", "zero in a box", "zero", "one"])
@pytest.mark.parametrize("has_gradient", [False, True])
def test_one_variable_in_other_units(unit, start, has_gradient):
    units = np.array([unit, 1])
    result = solved(
        lambda x: np.sum((x / units - [2, 3]) ** 2),
        [{"its unit": unit, "one": 1}.get(start, 0), 1],
        jac=(lambda x: 2 * (x / units - [2, 3]) / units) if has_gradient else None,
        bounds=[(0, 10 * unit), (0, 10)] if start == "zero in a box" else None,
    )
    assert_allclose(result.x / units, [2, 3], rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize(("upper", "x0"), [(10, None), (np.inf, None), (np.inf, [1, 1])])
def test_a_linear_program_in_other_units(unit, upper, x0):
    result = nlpipm.solve_lp(
        [1, 2], A_ub=[[-1, -1]], b_ub=[-3 * unit], lower=0, upper=upper * unit, x0=x0
    )
    assert result.success
    assert result.objective / unit == pytest.approx(3, rel=1e-6)
    assert_allclose([*result.pi, *result.z_lower], [1, 0, 1], atol=1e-6)


@pytest.mark.parametrize(("x0", "upper"), [(5e-9, 1e-8), (1, None)])
def test_a_row_of_tiny_products(x0, upper):
    row = "ineq", lambda x: x[0] * x[1] - 4e-18
    result = solved(np.sum, [x0, x0], row, bounds=[(1e-10, upper)] * 2)
    assert_allclose(result.x, 2e-9, rtol=1e-5)


@pytest.mark.parametrize("amplitude", [1e-4, 1e-9, 1e7])
def test_a_curve_of_any_amplitude_is_fitted(amplitude):
    t, truth = np.linspace(0, 4, 40), np.array([amplitude, 0.8, 2.0, 0.5])

    def curve(p):
        return p[0] * np.exp(-p[1] * t) * np.cos(p[2] * t + p[3])

    result = solved(lambda p: np.sum((curve(p) - curve(truth)) ** 2), truth * [1.3, 0.7, 1.3, 0.7])
    assert_allclose(result.x, truth, rtol=1e-5)


@pytest.mark.parametrize("has_gradient", [False, True])
def test_trace_amounts_at_a_chemical_equilibrium(has_gradient):
    energies = np.array([0, 1, 15, 30])
    result = solved(
        lambda x: x @ (energies + np.log(x)),
        np.full(4, 0.25),
        ("eq", lambda x: x.sum() - 1),
        jac=(lambda x: energies + np.log(x) + 1) if has_gradient else None,
        bounds=[(0, None)] * 4,
    )
    assert_allclose(result.x, np.exp(-energies) / np.exp(-energies).sum(), rtol=1e-3, atol=1e-11)


@pytest.mark.parametrize("size", [2, 5])
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_a_symmetric_start_does_not_end_at_the_maximum(size, unit):
    row = "eq", lambda x: x.sum() - 2 * size * unit
    result = solved(np.prod, np.full(size, unit), row, bounds=[(0, None)] * size)
    assert result.fun / unit**size == pytest.approx(0, abs=1e-6)


def test_one_way_down_among_many_ways_up():
    result = solved(lambda x: x[1:] @ x[1:] + (x[0] ** 2 - 1) ** 2, [0, 1, 2, 3, 4, 5])
    assert result.fun == pytest.approx(0, abs=1e-10)


def test_a_maximum_on_a_curved_constraint():
    result = solved(lambda x: x[0] * x[1], [1, 1], ("eq", lambda x: x @ x - 2))
    assert result.fun == pytest.approx(-1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("x0", [1, 1e-6])
def test_a_pole_is_no_success(method, x0):
    arguments = {
        "method": nlpipm.scipy_method,
        "bounds": [(0, None)],
        "options": {"method": method},
    }
    assert not minimize(lambda x: np.log(x[0]), [x0], **arguments).success


@pytest.mark.parametrize("missing", [[], ["hessian"], ["gradient", "hessian"]])
@pytest.mark.parametrize(("power", "x0"), [(3, 1), (3, 0), (5, 1)])
def test_an_inflection_is_passed(missing, power, x0):
    problem = Problem(
        x0=[x0],
        lower=-2,
        upper=2,
        objective=lambda x: x[0] ** power,
        gradient=lambda x: power * x ** (power - 1),
        hessian=lambda x, weight, lam, pi: weight * power * (power - 1) * x ** (power - 2),
    )
    result = nlpipm.solve(replace(problem, **dict.fromkeys(missing)))
    assert result.success
    assert result.x == pytest.approx([-2])


@pytest.mark.parametrize("row", [lambda x: x[0] <= 1, lambda x: x <= 1, lambda x: [x[0], x[0] < 1]])
def test_a_comparison_is_not_a_constraint(row):
    with pytest.raises(ValueError, match=r"constraints\[0\].*comparison is not a number"):
        solved(lambda x: (x[0] - 3) ** 2, [0], ("ineq", row))
    with pytest.raises(ValueError, match=r"inequalities.*comparison is not a number"):
        nlpipm.solve(Problem(x0=[0], objective=np.sum, inequalities=row))


@pytest.mark.parametrize("spread", [1e-2, 1e-6, 1e4])
def test_the_likelihood_of_a_normal_sample(spread):
    data = np.random.default_rng(0).normal(0, spread, 100)
    result = solved(
        lambda p: 50 * np.log(p[1]) + np.sum((data - p[0]) ** 2) / (2 * p[1]),
        [0, 2 * spread**2],
        bounds=[(None, None), (0, None)],
    )
    assert_allclose(result.x, [data.mean(), data.var()], rtol=1e-5)
    assert result.nit < 40


@pytest.mark.parametrize("start", [1, 0])
@pytest.mark.parametrize("unit", [1e-5, 1e-10])
def test_the_push_from_a_bound_suits_the_variable(start, unit):
    result = solved(
        lambda x: np.exp(x[0] / unit) - 3 * x[0] / unit, [start * unit], bounds=[(0, None)]
    )
    assert_allclose(result.x, unit * np.log(3), rtol=1e-6)


def test_a_complementarity_constraint():
    row = "eq", lambda x: x[0] * x[1]
    result = solved(lambda x: (x + 1) @ (x + 1), [1, 2], row, bounds=[(0, None)] * 2)
    assert_allclose(result.x, 0, atol=1e-6)


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize(("factor", "ftol"), [(1, 1e-15), (1e12, None), (1e-12, None), (1, 1e-30)])
def test_rosenbrock_in_the_disc_to_the_accuracy_that_can_be_had(factor, ftol, has_gradient):
    result = solved(
        lambda x: factor * rosen(x),
        [0, 0],
        ("ineq", lambda x: 1 - x @ x),
        jac=(lambda x: factor * rosen_der(x)) if has_gradient else None,
        options={"ftol": ftol},
    )
    assert_allclose(result.x, [0.78641515, 0.61769831], atol=1e-6)
    assert result.nit < 60


@pytest.mark.parametrize("noise", [1e-10, 1e-7, 1e-5])
@pytest.mark.parametrize("kind", ["random", "rounded"])
def test_a_noisy_objective_is_solved_as_far_as_it_can_be(noise, kind):
    random = np.random.default_rng(1)

    def objective(x):
        value = np.cosh(x[0] - 1) + (x[1] - 2) ** 2 + (x[2] - x[0]) ** 2
        return value + noise * random.normal() if kind == "random" else noise * round(value / noise)

    result = solved(objective, [3, 0, 1], ("ineq", lambda x: 1 - x[1]))
    assert_allclose(result.x, 1, atol=3 * noise**0.5)
    assert result.nit < 40
    assert result.solver_status == "optimal" or "accuracy of about" in result.message


def test_a_wrong_gradient_is_not_taken_for_noise():
    problem = Problem(x0=[-1.2, 1], objective=rosen, gradient=lambda x: -rosen_der(x))
    assert not nlpipm.solve(problem).success


def test_stated_sizes_leave_everything_in_the_users_units():
    seen = []
    with nlpipm.Solver(callback=lambda row, x: seen.append((x, row.multipliers))) as solver:
        plain, slope = solver.solve(hs71.build()), solver.sensitivity(equalities=[1])
        problem = replace(hs71.build(), x_scale=[0.1, 10, 3, 1])
        result = solver.solve(problem)
        assert_allclose(solver.sensitivity(equalities=[1]).x, slope.x, atol=1e-6)
    for name in ("x", "lam", "pi", "z_lower", "z_upper"):
        assert_allclose(getattr(result, name), getattr(plain, name), atol=1e-6)
    assert_allclose(seen[-1][0], result.x)
    assert_allclose(seen[-1][1].z_lower, result.z_lower)
    assert nlpipm.solve(problem, warm_start=result).iterations < result.iterations


def test_stated_sizes_reveal_what_no_probe_could():
    def well(x):
        return -np.exp(-((x[0] / 1e-20 - 1) ** 2))

    assert_allclose(nlpipm.solve(Problem(x0=[0], objective=well, x_scale=1e-20)).x, 1e-20, 1e-6)


@pytest.mark.parametrize("x_scale", [0, -1, np.nan, np.inf, [1, 2], "large"])
def test_a_bad_x_scale_is_named(x_scale):
    with pytest.raises(ValueError, match="x_scale"):
        nlpipm.solve(replace(hs71.build(), x_scale=x_scale))


def test_a_date_is_an_offset_and_not_a_size():
    t, truth = 1.7e9 + np.linspace(0, 100, 60), np.array([3, 1.7e9 + 50, 10])

    def pulse(p):
        return p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2))

    result = solved(lambda p: np.sum((pulse(p) - pulse(truth)) ** 2), truth + np.array([-1, -5, 5]))
    assert_allclose(result.x, truth, rtol=0, atol=1e-4)


@pytest.mark.parametrize("volume", [1e-15, 1e-12, 1e-10, 1e15])
def test_a_start_of_ones_for_a_can_of_any_volume(volume):
    row = "eq", lambda x: np.pi * x[0] ** 2 * x[1] - volume
    result = solved(lambda x: x[0] * x.sum(), [1, 1], row, bounds=[(0, None)] * 2)
    assert_allclose(result.x / np.cbrt(volume / 2 / np.pi), [1, 2], rtol=1e-5)


def test_variables_that_only_matter_together():
    row = "eq", lambda x: x[0] - x[1]
    result = solved(lambda x: (x[0] / 1e9 - 2) ** 2 + (x[2] - 3) ** 2, [1, 1, 1], row)
    assert_allclose(result.x, [2e9, 2e9, 3], rtol=1e-5)


def test_a_gap_of_tiny_numbers_is_still_infeasible():
    result = nlpipm.solve_lp([1], A_ub=[[-1], [1]], b_ub=[-2e-9, 1e-9], x0=[1])
    assert not result.success


def test_a_pole_at_a_bound_other_than_zero():
    problem = Problem(
        x0=[2], lower=1, objective=lambda x: np.log(x - 1), gradient=lambda x: 1 / (x - 1)
    )
    assert not nlpipm.solve(problem).success


def test_a_kink_is_smoothed_by_central_differences():
    assert_allclose(solved(lambda x: abs(x[0] - 1) + (x[1] - 2) ** 2, [3, 0]).x, [1, 2], atol=1e-5)


def test_many_variables_without_derivatives_cost_at_most_twice_slsqps_evaluations():
    random, size = np.random.default_rng(0), 300
    loadings, returns = random.normal(size=(size, size)), random.uniform(0.02, 0.15, size)
    covariance = loadings @ loadings.T / size + 0.1 * np.eye(size)
    arguments = {
        "fun": lambda w: w @ covariance @ w - returns @ w,
        "x0": np.full(size, 1 / size),
        "bounds": [(0, 1)] * size,
        "constraints": {"type": "eq", "fun": lambda w: w.sum() - 1},
    }
    ours, theirs = (minimize(**arguments, method=m) for m in (nlpipm.scipy_method, "SLSQP"))
    assert ours.success and ours.fun <= theirs.fun
    assert ours.nfev <= 2 * theirs.nfev
    assert_allclose(ours.jac, 2 * covariance @ ours.x - returns, atol=1e-5)


@pytest.mark.parametrize("spread", [0, 6])
def test_a_mesh_keeps_one_unit_unless_its_variables_differ(spread):
    size = 400
    units = 10.0 ** np.random.default_rng(0).integers(-spread, spread + 1, size)
    steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size)) / units
    ramp = np.linspace(1e-6, 1, size) * units
    program = QuadraticProgram(None, 1 / units, A_eq=steps, b_eq=steps @ ramp, x0=ramp)
    found = first_sizes(ScaledProblem(program, Clock())) / units
    assert (found == 1).all() if spread == 0 else 0.1 < np.median(found) < 10


def test_a_fit_of_tiny_data_finds_the_rate_too():
    times = np.linspace(0, 3, 12)
    data = 1e-5 * np.exp(-0.7 * times)
    result = solved(lambda p: np.sum((p[0] * np.exp(-p[1] * times) - data) ** 2), [1, 1])
    assert result.x == pytest.approx([1e-5, 0.7], rel=1e-4)
