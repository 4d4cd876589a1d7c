"""The estimates and the problem that holds them, against differences."""

import numpy as np
import pytest

import nlpipm
import powerflow_models as pm
from powerflow_models.analyses.outage_sweep import Sweep
from powerflow_models.analyses.security.dispatcher import Dispatcher
from powerflow_models.model.formulation import Formulation, build_opf
from powerflow_models.model.security.estimates import Estimator
from powerflow_models.model.security.quantities import BaseVariables
from powerflow_models.network.outages import Outage

OUTAGES = [Outage(branches=(5,)), Outage(generators=(1,)), Outage((1, 15), (3,))]


def dispatcher_of(model, load=1.0, redispatch=0.0):
    case = pm.load_case("case30")
    case.bus[6, pm.Bus.PD] *= load
    opf, solver = build_opf(case, Formulation(model=model)), nlpipm.Solver(tolerance=1e-10)
    rating = opf.problem.model.network.branches.rating
    rule = Sweep(opf.problem.model.network, rating, q_limits=False)
    return Dispatcher(opf, solver.solve(opf.problem), solver, OUTAGES, rule, redispatch, np.inf)


def estimated(dispatcher, number, price=0.0):
    at, quantities = dispatcher.plain, dispatcher.quantities
    estimator = Estimator(at.sweep.flows.base, BaseVariables.of(at.opf.problem.model), quantities)
    flow = at.flow(number, OUTAGES[number])
    limits = np.flatnonzero(quantities.exposed(flow.system) & (quantities.sign > 0))
    return estimator.estimates(number, flow, limits, np.zeros(len(quantities)) + price), estimator


def foreseen(estimates, step):
    change = np.zeros(len(estimates.key), complex)
    np.add.at(change, estimates.row, estimates.slope * step[estimates.variable])
    return change


@pytest.mark.parametrize("number", range(3))
@pytest.mark.parametrize(("model", "error"), [("dc", 1e-6), ("ac", 0.25)])
def test_slopes_foresee_the_state_at_another_dispatch(model, error, number):
    here, there = dispatcher_of(model), dispatcher_of(model, load=1.01)
    (before, _), (after, _) = estimated(here, number), estimated(there, number)
    change = after.value - before.value
    missed = change - foreseen(before, there.plain.result.x - here.plain.result.x)
    assert np.abs(missed).max() < error * np.abs(change).max()


@pytest.mark.parametrize("number", range(3))
def test_the_tilt_makes_the_gradient_of_a_priced_sum_exact(number):
    here, there = dispatcher_of("ac"), dispatcher_of("ac", load=1.0001)
    prices = 1.0 * (here.quantities.quantity > 0)  # all but the flows, which are squared
    (before, estimator), (after, _) = estimated(here, number, prices), estimated(there, number)
    step, weights = there.plain.result.x - here.plain.result.x, prices[before.key % len(prices)]
    missed = weights @ (after.value - before.value - foreseen(before, step)).real
    assert estimator.tilt @ step[estimator.voltages] == pytest.approx(missed, rel=0.02)


@pytest.mark.parametrize("redispatch", [0.0, 0.1])
def test_the_problems_derivatives(redispatch):
    dispatcher = dispatcher_of("ac", redispatch=redispatch)
    estimates, tilt = estimated(dispatcher, 0)[0], np.zeros(len(dispatcher.plain.result.x))
    estimates = estimates.where(estimates.key % 5 == 0)
    dispatcher._solver.options = nlpipm.Options(tolerance=1e-4)
    assert dispatcher.solve(dispatcher.plain, [2], estimates, tilt, 1.0)
    report = nlpipm.check_derivatives(dispatcher._last[0])
    assert not report.mismatches, report
