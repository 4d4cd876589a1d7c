import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import powerflow_models as pm
from powerflow_models import Bus, Gen
from powerflow_models.errors import CaseWarning
from powerflow_models.testing import feasible_cases
from powerflow_models.testing.schedules import (
    assert_energy_balances,
    assert_storage_never_raises_cost,
    assert_untied_periods_equal_opfs,
)

DAY = [0.773, 0.736, 0.72, 0.726, 0.751, 0.787, 0.825, 0.858, 0.878, 0.886, 0.884, 0.878]
DAY += [0.874, 0.878, 0.894, 0.921, 0.952, 0.982, 1.0, 1.0, 0.979, 0.939, 0.884, 0.826]


def battery(bus=2, power=20, energy=40, initial=0, into=0.9, out=0.8):
    sizes = {"bus": bus, "power": power, "energy": energy, "initial": initial}
    return [sizes | {"charge_efficiency": into, "discharge_efficiency": out}]


def two_units(cheap=10, dear=50):
    """100 MW of load, a lossless line, and two units of 100 MW with these prices."""
    bus = [
        [n, kind, pd, 0, 0, 0, 1, 1, 0, 100, 1, 1.1, 0.9]
        for n, kind, pd in ((1, 3, 0), (2, 1, 100))
    ]
    return pm.load_case(
        {
            "baseMVA": 100,
            "bus": np.array(bus, float),
            "gen": np.array([[1, 0, 0, 99, -99, 1, 100, 1, 100, 0]] * 2, float),
            "branch": np.array([[1, 2, 0, 0.05, 0, 0, 0, 0, 0, 0, 1, -360, 360]]),
            "gencost": np.array([[2, 0, 0, 2, price, 0] for price in (cheap, dear)], float),
        }
    )


def test_a_day_costs_what_ipopt_finds():
    units = battery(8, 5, 20, 5, 0.97, 0.96) + battery(7, 5, 20, 5, 0.97, 0.96)
    schedule = pm.solve_schedule("case30", DAY, storage=units, ramp=0.1)
    assert schedule.objective == pytest.approx(11523.7674, rel=2e-5)
    assert_energy_balances("case30", schedule, units)


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_storage_with_losses_over_unequal_periods(model):
    profile = {"hours": [0.5, 2], "load (MW)": [50, 150]}
    schedule = pm.solve_schedule(two_units(), profile, storage=battery(), model=model)
    # Half an hour at 20 MW stores 9 MWh, which gives back 7.2.
    assert schedule.stored_energy["storage 1"] == pytest.approx([9, 0], abs=1e-3)
    assert schedule.objective == pytest.approx(35 * 10 + 200 * 10 + (100 - 7.2) * 50, rel=1e-5)
    assert schedule.prices["bus 2"] == pytest.approx([10, 50], abs=1e-3)
    assert [p.objective for p in schedule.periods] == pytest.approx([700, 3320], rel=1e-5)


def test_ramps_from_the_flag_or_the_case():
    case, profile = two_units(), {"load (MW)": [40, 70]}
    case.gen[0, Gen.RAMP_30] = 2.5
    assert pm.solve_schedule(case, profile, period_hours=2).dispatch["gen 1"] == pytest.approx(
        [40, 50], abs=1e-3
    )
    assert pm.solve_schedule(case, profile, ramp=0.2).dispatch["gen 1"] == pytest.approx(
        [40, 60], abs=1e-3
    )


def test_availability_is_curtailed():
    profile = {"load (MW)": [50, 50, 50], "gen 1": [0, 0.3, 0.9]}
    schedule = pm.solve_schedule(two_units(cheap=0), profile)
    assert schedule.dispatch["gen 1"] == pytest.approx([0, 30, 50], abs=1e-3)


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("price", [-20, 0])
def test_no_energy_is_wasted_and_the_best_directions_are_found(model, price):
    case, units, count = two_units(cheap=price), battery(energy=25, initial=20), 5
    schedule = pm.solve_schedule(case, [0.5] * count, storage=units, model=model)
    assert_energy_balances(case, schedule, units)
    costs, sums = [], np.tril(np.ones((count, count)))
    for charging in map(np.array, itertools.product([True, False], repeat=count)):
        gain = sums * np.where(charging, 0.9, -1 / 0.8)
        rows, room = [*gain, *-gain, -gain[-1]], [5] * count + [20] * count + [0]
        costs.append(linprog(price * np.where(charging, 1, -1), rows, room, bounds=(0, 20)).fun)
    assert schedule.objective == pytest.approx(price * 50 * count + min(costs), abs=0.05)


def test_a_surplus_that_only_waste_could_take_is_infeasible():
    case = two_units()
    case.gen[0, Gen.PMIN] = 52
    schedule = pm.solve_schedule(case, [0.5] * 3, storage=battery(energy=2), model="dc")
    assert schedule.status == "infeasible"


def test_power_models_table():
    case = two_units()
    row = [2, 0, 0, 0, 40, 20, 5, 0.9, 0.8, 100, -5, 5, 0, 0, 0, 0, 1]
    case.fields |= {"storage": np.array([row, [*row[:-1], 0]]), "time_elapsed": np.array([[0.5]])}
    with pytest.warns(CaseWarning, match="qmin, qmax"):
        schedule = pm.solve_schedule(case, [0.5, 1.5])
    assert schedule.periods[1].storage.discharge == pytest.approx([5, 0], abs=1e-3)
    assert schedule.hours.tolist() == [0.5, 0.5]


def test_pieces_span_periods_or_serve_each():
    def cap(model):
        model.constrain("cap", model.linear(model.pg[:1]), upper=0.8)
        model.add_cost("fee", 100 * model.linear(model.pg[1:]))

    def budget(model):
        model.constrain("water", model.hours @ model.linear(model.pg[:, 0]), upper=2.0)
        for period in model.periods:
            cap(period)

    schedule = pm.solve_schedule(two_units(), [1, 1], period_hours=2, pieces=[budget])
    assert schedule.objective == pytest.approx(200 * 10 + 200 * 51, rel=1e-5)
    assert schedule.multiplier("water") == pytest.approx([4100], rel=1e-4)
    assert schedule.value("cap[1]") <= 0.8


def test_the_diagnosis_names_ramps_storage_and_periods():
    profile = {"time": ["6:00", "7:00", "8:00"], "load (MW)": [40, 40, 100]}
    found = pm.solve_schedule(two_units(), profile, ramp=0.1).diagnosis
    assert {(change.kind, change.period) for change in found.relaxations} == {("ramp_up", 2)}
    assert sum(change.amount for change in found.relaxations) == pytest.approx(40, rel=0.03)
    assert "period 08:00" in found.cause

    found = pm.solve_schedule(two_units(), [1, 2.1], storage=battery(energy=5)).diagnosis
    assert [(c.kind, c.period) for c in found.relaxations] == [("storage_energy", 0)]

    case = two_units()
    case.branch[0, pm.Branch.RATE_A] = 110
    (change,) = pm.solve_schedule(case, [1, 1.2], model="dc").diagnosis.relaxations
    assert str(change).startswith("in period 2, raise rateA of the branch from bus 1 to 2 (row 1)")

    found = pm.solve_schedule(two_units(), [1, 3], storage=battery()).diagnosis
    assert found.proven
    assert found.cause.startswith("in period 2")


def test_soft_limits_are_priced_by_the_hour():
    schedule = pm.solve_schedule(
        two_units(), {"hours": [1, 0.25], "scale": [1, 2.1]}, soft_limits={"load": 1000}, model="dc"
    )
    assert schedule.totals.cost == pytest.approx([1000, (6000 + 10_000) / 4], rel=1e-4)
    assert [(change.kind, change.row, change.period) for change in schedule.violations] == [
        ("load", 1, 1)
    ]


def test_the_constraints_of_the_case_hold_in_each_period():
    case = two_units()
    case.fields |= {"A": np.eye(8)[[4]], "l": np.array([[0.0]]), "u": np.array([[0.3]])}
    assert pm.solve_schedule(case, [1, 0.9]).dispatch["gen 1"] == pytest.approx([30, 30], abs=1e-3)


@pytest.mark.parametrize("name", ["piecewise", "dcline", "switched_off", "two_islands_base40"])
def test_untied_periods_equal_separate_opfs(networks, name):
    assert_untied_periods_equal_opfs(networks / f"{name}.m", {"hours": [3, 0.5], "scale": [1, 0.9]})


@settings(max_examples=8)
@given(feasible_cases(max_buses=5), st.sampled_from([0.7, 1.0]))
def test_properties_on_drawn_cases(case, efficiency):
    units = battery(case.bus[-1, Bus.NUMBER], 10, 15, 5, efficiency, efficiency)
    schedule = pm.solve_schedule(case, [1, 1, 1], storage=units, ramp=0.3)
    assert schedule.success
    assert_energy_balances(case, schedule, units)
    if pm.solve_opf(case, model="dc").success:
        assert_storage_never_raises_cost(case, [1, 1], units)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bus": 7}, "row 2: the case has no bus 7"),
        ({"initial": 50}, "above the energy"),
        ({"charge_efficiency": 90}, "at most 1"),
        ({"power": -1}, "from 0"),
        ({"enrgy": 1}, "did you mean energy"),
    ],
)
def test_bad_storage(change, message):
    with pytest.raises(pm.CaseError, match=message):
        pm.solve_schedule(two_units(), [1], storage=[battery()[0] | change])
