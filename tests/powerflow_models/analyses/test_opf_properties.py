"""On random networks that are feasible by construction."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import nlpipm
import powerflow_models as pm
from nlpipm.testing import assert_kkt
from powerflow_models import Branch, Bus, DcLine, Gen
from powerflow_models.model.formulation import Formulation, build_opf
from powerflow_models.testing import assert_network_equations, assert_within_limits, feasible_cases


@pytest.mark.parametrize("method", ["pd", "pc", "mcc", "wmcc"])
@given(case=feasible_cases())
def test_every_engine_meets_the_kkt_conditions(method, case):
    solution = pm.solve_opf(case, method=method, tolerance=1e-8)
    assert solution.success
    assert_kkt(solution.problem, solution.result)
    assert_network_equations(case, solution)
    assert_within_limits(case, solution)


@given(case=feasible_cases())
def test_a_power_flow_finds_the_planted_point(case):
    planted = case.bus[:, [Bus.VM, Bus.VA]].copy()
    case.bus[:, Bus.VM], case.bus[1:, Bus.VA] = 1.0, case.bus[0, Bus.VA]
    solution = pm.solve_power_flow(case)
    assert solution.buses.vm == pytest.approx(planted[:, 0], abs=1e-6)
    assert solution.buses.va == pytest.approx(planted[:, 1], abs=1e-5)
    assert_network_equations(case, solution)


@pytest.mark.parametrize(
    "choices",
    [
        {},
        {"flow_limit": "active"},
        {"flow_limit": "current"},
        {"objective": "losses"},
        {"soft_limits": dict.fromkeys(["flow", "angle", "voltage", "load", "generation"], 30.0)},
    ],
    ids=lambda choices: "-".join(choices) or "default",
)
@given(case=feasible_cases(max_buses=4))
def test_derivatives_match_finite_differences(choices, case):
    report = nlpipm.check_derivatives(build_opf(case, Formulation(**choices)).problem)
    assert not report.mismatches, report


@given(case=feasible_cases(), data=st.data())
def test_renumbering_buses_changes_nothing(case, data):
    count = len(case.bus)
    labels = data.draw(st.lists(st.integers(1, 9999), min_size=count, max_size=count, unique=True))
    order = data.draw(st.permutations(range(count)))
    other, label = case.copy(), np.array([0, *labels])
    for table, columns in (
        (other.bus, [Bus.NUMBER]),
        (other.gen, [Gen.BUS]),
        (other.branch, [Branch.FROM_BUS, Branch.TO_BUS]),
        (other.dcline, [DcLine.FROM_BUS, DcLine.TO_BUS]),
    ):
        if table is not None:
            table[:, columns] = label[table[:, columns].astype(int)]
    other.bus = other.bus[order]
    first, second = pm.solve_opf(case, tolerance=1e-8), pm.solve_opf(other, tolerance=1e-8)
    assert second.objective == pytest.approx(first.objective, rel=1e-6, abs=1e-4)
    assert second.buses.bus.tolist() == [labels[row] for row in order]


@pytest.mark.parametrize(("column", "price"), [(Bus.PD, "lmp"), (Bus.QD, "lmp_q")])
@given(case=feasible_cases(), data=st.data())
def test_a_price_is_the_change_in_cost_for_a_change_in_load(column, price, case, data):
    row, step = data.draw(st.integers(0, len(case.bus) - 1)), 0.01

    def solved(change):
        changed = case.copy()
        changed.bus[row, column] += change
        return pm.solve_opf(changed, tolerance=1e-9)

    below, middle, above = solved(-step), solved(0), solved(step)
    # At a kink of the cost, the price is anywhere between the slopes on its two sides.
    low, high = sorted(np.diff([below.objective, middle.objective, above.objective]) / step)
    assert low - 0.01 <= middle.buses[price][row] <= high + 0.01


def more_load(case):
    case.bus[-1, Bus.PD] += 400


def more_reactive_load(case):
    case.bus[-1, Bus.QD] += 300


def low_ratings(case):
    case.branch[:, Branch.RATE_A] = 3


def outage(case):
    case.branch[0, Branch.STATUS] = 0


def must_run(case):
    case.gen[:, Gen.PMIN] = case.gen[:, Gen.PMAX]


@pytest.mark.parametrize("stress", [more_load, more_reactive_load, low_ratings, outage, must_run])
@given(case=feasible_cases(max_buses=5))
def test_the_suggested_relaxation_makes_a_case_solvable(stress, case):
    stress(case)
    solution = pm.solve_opf(case)
    assume(not solution.success)
    assert solution.status == "infeasible"
    relaxed = solution.diagnosis.relax(case)
    cured = pm.solve_opf(relaxed)
    assert cured.success
    assert_network_equations(relaxed, cured)
    assert_within_limits(relaxed, cured)


def test_the_assertions_notice_a_wrong_solution(network):
    case = network("shifter_tap")
    solution = pm.solve_opf(case)
    case.bus[1, Bus.PD] += 0.01
    with pytest.raises(AssertionError, match="balance of bus 2"):
        assert_network_equations(case, solution)
    case.branch[0, Branch.RATE_A] = 1
    with pytest.raises(AssertionError, match="loading of branch 1"):
        assert_within_limits(case, solution)
