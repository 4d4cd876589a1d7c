"""Remote voltage control, units of fixed Q and external grids, before and after outages."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import powerflow_models as pm
from powerflow_models import Branch, Bus, Gen
from powerflow_models.testing import assert_network_equations


def grid(loads, units, lines, **fields):
    """Bus 1 is the reference. A unit is its bus, Pg and Pmax."""
    bus = [[n, 1, p, p / 3, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for n, p in enumerate(loads, 1)]
    for at, *_ in units:
        bus[at - 1][1] = 3 if at == 1 else 2
    gen = [[at, pg, 0, 200, -200, 1.0, 100, 1, most, 0] for at, pg, most in units]
    branch = [[*ends, 0.005, 0.05, 0, 0, 0, 0, 0, 0, 1] for ends in lines]
    gencost = [[2, 0, 0, 3, 0.01, 20 + at, 0] for at, *_ in units]
    case = pm.load_case(
        {"baseMVA": 100, "bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    )
    case.fields.update({name: np.array(rows, float) for name, rows in fields.items()})
    return case


@pytest.fixture
def plants():
    """The units at buses 3 and 4 hold bus 2 at 1.01 p.u., with shares of 1 to 3."""
    lines = [(1, 2), (1, 2), (2, 3), (2, 4), (2, 5), (1, 5)]
    control = [[2, 2, 1.01, 0.25], [3, 2, 1.01, 0.75]]
    units = [(1, 80, 400), (3, 40, 100), (4, 40, 100)]
    return grid([0, 100, 0, 0, 60], units, lines, remote_control=control)


def test_units_share_the_control_of_a_remote_bus(plants):
    flow = pm.solve_power_flow(plants)
    assert flow.buses.vm[1] == pytest.approx(1.01)
    assert flow.generators.qg[2] == pytest.approx(3 * flow.generators.qg[1])
    assert_network_equations(plants, flow)


@pytest.mark.parametrize("other_limit", [200, 30])
def test_the_remote_voltage_goes_only_when_every_unit_is_at_its_limit(plants, other_limit):
    plants.gen[1:, Gen.QMAX] = other_limit, 20
    flow = pm.solve_power_flow(plants, q_limits=True)
    assert flow.generators.qg[2] == pytest.approx(20)
    assert (flow.buses.vm[1] == pytest.approx(1.01)) == (other_limit == 200)
    assert (flow.generators.qg[1] == pytest.approx(30)) == (other_limit == 30)


def test_the_remote_bus_is_held_after_every_outage(plants):
    found = pm.analyse_contingencies(plants, workers=1)
    for at in range(len(found.outages.rank)):
        after = found.after(at)
        assert after.buses.vm[1] == pytest.approx(1.01)
        assert_network_equations(after.to_case(), after)


@pytest.mark.parametrize("redispatch", [0, 0.1])
def test_a_secure_dispatch_with_remote_control_passes_the_analysis(plants, redispatch):
    plants.branch[:, Branch.RATE_A] = 80
    plants.bus[4, Bus.VMIN] = 1.06
    outages = [{"branch": row} for row in (1, 5, 6)]
    found = pm.solve_secure_opf(plants, outages, redispatch=redispatch, workers=1)
    assert found.secure, found.message
    if not redispatch:
        assert found.objective > pm.solve_opf(plants).objective + 1e-3
        assert pm.analyse_contingencies(found.to_case(), outages).secure


def test_a_unit_of_fixed_q_holds_no_voltage_after_an_outage(plants):
    plants.fields = {"fixed_q_units": np.array([[2.0]])}
    plants.gen[1, Gen.QG] = 7
    after = pm.analyse_contingencies(plants, [{"branch": 1}]).after(0)
    assert after.generators.qg[1] == pytest.approx(7)


def test_external_grids_hold_their_angles_in_the_analysis_and_in_a_secure_dispatch():
    units, lines = [(1, 0, 400), (3, 0, 400), (2, 0, 100)], [(1, 2), (1, 2), (2, 3)]
    case = grid([0, 150, 0], units, lines, external_grids=[[1], [2]])
    case.bus[2, [Bus.TYPE, Bus.VA]] = 3, -0.5
    case.gencost[2, 5], case.branch[:, Branch.RATE_A] = 60, 65
    after = pm.analyse_contingencies(case, [{"branch": 1}]).after(0)
    assert_allclose(after.buses.va[[0, 2]], [0, -0.5], atol=1e-9)
    found = pm.solve_secure_opf(case, [{"branch": 1}], workers=1)
    assert found.secure, found.message
    assert pm.analyse_contingencies(found.to_case(), [{"branch": 1}]).secure


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_split_keeps_the_part_that_supplies_the_most_load(model):
    case = grid([0, 200, 1, 1, 1], [(1, 201, 400), (5, 2, 5)], [(1, 2), (2, 3), (3, 4), (4, 5)])
    found = pm.analyse_contingencies(case, [{"branch": 2}], model=model)
    assert found.outages.lost_load[0] == pytest.approx(3)
    assert "No branch has a rating" in found.message


def test_a_power_flow_needs_no_sound_active_limits(plants):
    expected = pm.solve_power_flow(plants).buses.vm
    plants.gen[1, Gen.PMIN] = 150
    with pytest.warns(pm.CaseWarning, match="Pmin is above Pmax"):
        assert_allclose(pm.solve_power_flow(plants).buses.vm, expected)


def test_units_at_their_lower_limit_take_the_voltage_from_the_last_at_its_upper_one():
    case = grid([0, 90, 0], [(1, 90, 100), (2, 0, 100), (3, 0, 100)], [(1, 2), (2, 3)])
    case.gen[:, [Gen.VG, Gen.QMIN, Gen.QMAX]] = [1.0, -20, 20], [1.03, -10, 10], [1.03, -25, 25]
    flow = pm.solve_power_flow(case, q_limits=True)
    assert not flow.violations
    assert (flow.buses.vm[0], *flow.generators.qg[1:]) == pytest.approx((1.0, 10, 25))


def test_the_dc_model_knows_no_remote_control(plants):
    found = pm.analyse_contingencies(plants, model="dc", workers=1)
    plants.fields = {}
    assert_allclose(
        found.after(0).buses.va,
        pm.analyse_contingencies(plants, [{"branch": 1}], model="dc").after(0).buses.va,
    )
