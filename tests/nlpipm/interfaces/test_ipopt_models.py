"""Models of Ipopt's users that invite a false verdict or a crawl, with Ipopt's default options."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, fsolve

ca = pytest.importorskip("casadi")

from nlpipm.casadi import nlpsol  # noqa: E402


def attempt(x, f=0, g=(), options=None, **inputs):
    """The outputs and the statistics. Rows are equalities unless `inputs` say otherwise."""
    model = {"x": x, "f": f, "g": ca.vertcat(*g)}
    solver = nlpsol("model", model, {"ipopt": options or {}})
    outputs = solver(**{"lbg": 0, "ubg": 0} | inputs)
    return {name: value.full().ravel() for name, value in outputs.items()}, solver.stats()


def solved(*model, within=100, **inputs):
    found, stats = attempt(*model, **inputs)
    assert stats["success"], stats["message"]
    assert stats["iter_count"] <= within
    return found


@pytest.mark.parametrize("start", [0, 3])
def test_the_vertex_of_a_parabola_is_not_its_nearest_point(start):
    x = ca.SX.sym("x", 2)
    across, along = (x[0] - x[1]) / 2**0.5, (x[0] + x[1]) / 2**0.5
    found = solved(x, ca.sumsqr(x), [along + across**2 - 2], x0=start)
    assert_allclose(found["f"], 1.75, atol=1e-6)  # t + (2 - t)² is least at t = 1.5.


def test_a_loose_tol_leaves_the_violation_within_ipopt_s_own_limit():
    x = ca.SX.sym("x", 2)
    found = solved(x, 3 * x[0] + 4 * x[1], [ca.sumsqr(x) - 25], {"tol": 0.1}, x0=[-6, -1])
    assert abs(found["g"][0]) <= 1e-4


@pytest.mark.parametrize("low", [0, -np.inf])
@pytest.mark.parametrize("miss", [0.1 + 0.2 - 0.3, 5e-9])
def test_a_constant_row_may_miss_by_less_than_the_tolerance(low, miss):
    x = ca.SX.sym("x")
    assert_allclose(solved(x, (x - 4) ** 2, [ca.SX(miss)], lbg=low)["x"], 4, atol=1e-6)


@pytest.mark.parametrize("is_a_row", [True, False])
def test_a_tank_may_start_a_hair_over_its_brim(is_a_row):
    level, inflow, first = ca.SX.sym("level", 5), ca.SX.sym("inflow", 4), 2 + 1e-9
    lower, upper = np.full(9, -2.0), np.full(9, 2.0)
    if is_a_row:
        limits = {"lbg": [0] * 4 + [first], "ubg": [0] * 4 + [first]}
    else:
        lower[0] = upper[0] = first
        limits = {"lbg": [0] * 4 + [-2], "ubg": [0] * 4 + [2]}
    cost, rows = ca.sumsqr(level - 3) + ca.sumsqr(inflow), [ca.diff(level) - inflow, level[0]]
    found = solved(ca.vertcat(level, inflow), cost, rows, lbx=lower, ubx=upper, **limits)
    assert_allclose(found["x"], [2] * 5 + [0] * 4, atol=1e-6)


def test_a_squared_equality_has_no_slope_where_it_holds():
    x = ca.SX.sym("x", 2)
    found = solved(x, 3 * x[0] + 4 * x[1], [(ca.sumsqr(x) - 1) ** 2], x0=[1, 2], within=300)
    assert_allclose(found["x"], [-0.6, -0.8], atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_reactor_whose_feed_has_traces(seed):
    random, count = np.random.default_rng(seed), 15
    feed = np.where(np.arange(count) < 5, 1e-9, 10 ** random.uniform(-3, -0.5, count))
    amount, rate = ca.SX.sym("amount", count), ca.SX.sym("rate", count)
    balances, laws = (feed - amount) / 4, []
    for k in range(count):
        eaten, eater, made = random.permutation(count)[:3].tolist()
        saturation = amount[eaten] / (amount[eaten] + 0.01 * amount[eater] + 1e-3)
        laws.append(rate[k] - 10 ** random.uniform(-5.5, -4) * saturation * amount[eater])
        balances[eaten] -= 1000 * rate[k]
        balances[made] += 700 * rate[k]
    x, start = ca.vertcat(amount, rate), np.append(feed, np.zeros(count))
    rows = ca.Function("rows", [x], [ca.vertcat(balances, *laws)])
    expected = fsolve(lambda at: rows(at).full().ravel(), start, xtol=1e-12)
    assert expected.min() > -1e-15
    found = solved(x, 0, [rows(x)], x0=start, lbx=np.repeat([0, -np.inf], count), within=20)
    assert_allclose(found["x"], expected, atol=1e-6)


def test_rows_that_only_a_tiny_negative_amount_would_meet():
    flow, shares = ca.SX.sym("flow"), ca.SX.sym("shares", 2)
    rows = [flow**3 - 8, flow * shares + 2e-10]
    found = solved(ca.vertcat(flow, shares), 0, rows, x0=[1, 0.01, 0.01], lbx=0)
    assert_allclose(found["x"], [2, 0, 0], atol=1e-8)


def test_a_mixer_takes_the_smooth_minimum_of_pressures_that_start_at_zero():
    inlet, least, outlet = ca.vertsplit(x := ca.SX.sym("pressure", 3))
    smooth = (inlet + 2e5 - ca.sqrt((inlet - 2e5) ** 2 + 1e-4)) / 2
    limits = {"lbx": [-np.inf, -np.inf, 1e3], "ubx": [np.inf, np.inf, 1e7]}
    rows = [inlet - 5e5, least - smooth, outlet - least]
    found = solved(x, 0, rows, x0=[0, 0, 1e5], within=10, **limits)
    assert_allclose(found["x"], [5e5, 2e5, 2e5])


def test_an_equilibrium_in_logarithms_from_almost_no_product():
    amount, log = ca.SX.sym("amount", 3), ca.SX.sym("log", 3)
    start = np.array([200, 500, 1e-14])
    rows = [amount[:2] + amount[2] - start[:2], amount - ca.exp(log), log[0] + log[1] - log[2]]
    inputs = {"x0": [*start, *np.log(start)], "lbx": np.repeat([0, -50], 3)}
    found = solved(ca.vertcat(amount, log), 0, rows, within=60, **inputs)
    assert_allclose(found["x"][2], brentq(lambda c: (200 - c) * (500 - c) - c, 0, 200))


def test_a_straight_column_buckles():
    cells, load = 40, 300
    slope, sway, moment = (ca.SX.sym(name, cells + 1) for name in ("slope", "sway", "moment"))
    trapezoids = ca.DM(np.eye(cells, cells + 1) + np.eye(cells, cells + 1, 1)) / (2 * cells)
    trapezoids = ca.sparsify(trapezoids)
    energy = ca.sum1(trapezoids @ (moment**2 + load * ca.cos(slope)))
    rows = [ca.diff(sway) - trapezoids @ ca.sin(slope), ca.diff(slope) - trapezoids @ moment]
    upper = np.repeat([1, 0.05, np.inf], cells + 1)
    x = ca.vertcat(slope, sway, moment)
    assert solved(x, energy, rows, x0=0, lbx=-upper, ubx=upper, within=300)["f"] < load - 1


@pytest.mark.parametrize("seed", range(2))
def test_a_product_of_nonnegative_factors_is_recovered(seed):
    random = np.random.default_rng(seed)
    (w, w0), (h, h0) = random.random((2, 16, 3)), random.random((2, 3, 12))
    tall, wide, product = ca.SX.sym("w", 16, 3), ca.SX.sym("h", 3, 12), ca.SX.sym("v", 16, 12)
    divergence = ca.sum1(ca.vec(tall @ wide - w @ h - (w @ h) * ca.log(product / (w @ h))))
    x, start = ca.veccat(tall, wide, product), ca.veccat(w0, h0, w0 @ h0)
    rows = [ca.vec(product - tall @ wide)]
    found = solved(x, divergence, rows, {"tol": 1e-7}, x0=start, lbx=0, within=299)
    assert abs(found["f"][0]) < 1e-6


def test_a_message_gives_the_violation_as_the_model_measures_it():
    x = ca.SX.sym("x")
    found, stats = attempt(x, 0, [2e-6 * (x + 2)], x0=1, lbx=0)
    assert not stats["success"]
    stated = float(re.search(r"\d[\d.]*(e[-+]\d+)?", stats["message"])[0])
    assert_allclose([stated, *found["g"]], 4e-6, rtol=0.01)
