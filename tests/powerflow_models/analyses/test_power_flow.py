import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import powerflow_models as pm
from powerflow_models import Bus, Gen
from powerflow_models.cli.summary import power_flow_summary
from powerflow_models.testing import assert_network_equations, feasible_cases


@pytest.mark.parametrize(
    "name", ["dcline", "two_islands_base40", "switched_off", "parallel_multigen", "fixed_and_inf"]
)
def test_the_power_flow_of_a_solved_case_is_its_solution(name, network):
    optimum = pm.solve_opf(network(name), tolerance=1e-9)
    case = optimum.to_case()
    case.bus[:, Bus.VM] = 1
    flow = pm.solve_power_flow(case)
    assert flow.buses.vm == pytest.approx(optimum.buses.vm, abs=1e-7)
    assert flow.generators.pg == pytest.approx(optimum.generators.pg, abs=1e-4)
    assert_network_equations(case, flow, tolerance=1e-7)


def test_the_papers_start_is_the_power_flow():
    start = pm.solve_opf("case14", start="powerflow").problem.model.start
    assert start.vm == pytest.approx(pm.solve_power_flow("case14").buses.vm)


def test_another_bus_takes_the_slack_when_the_reference_has_no_unit():
    case = pm.load_case("case14")
    case.gen[0, Gen.STATUS] = 0
    with pytest.warns(pm.CaseWarning, match="so bus 2 is the slack"):
        flow = pm.solve_power_flow(case)
    assert flow.generators.pg[1] == pytest.approx(case.bus[:, Bus.PD].sum() + flow.losses)
    assert_network_equations(case, flow)


def test_an_impossible_load_is_reported():
    case = pm.load_case("case9")
    case.bus[:, Bus.PD] *= 20
    flow = pm.solve_power_flow(case)
    assert not flow.success and "did not converge" in flow.message


def test_an_island_without_a_generator_is_reported(network):
    flow = pm.solve_power_flow(network("infeasible_island"))
    assert flow.status == "infeasible" and "4, 5" in flow.message


def two_buses(load, *, r=0.0, shift=0.0, unit=(80, -80, 100), base=100):
    """A unit at bus 1 with this Qmax, Qmin and Pmax feeds a load at bus 2."""
    rest = [0, 0, 1, 1, 0, 20, 1, 1.06, 0.9]
    bus = np.array([[1, 3, 0, 0, *rest], [2, 1, *load, *rest]])
    branch = np.array([[1, 2, r, 0.1, 0, 0, 0, 0, 1, shift, 1, -360, 360]])
    case = pm.Case(base_mva=base, bus=bus, gen=np.empty((0, 21)), branch=branch)
    add_unit(case, 1, *unit)
    return case


def add_unit(case, bus, q_max, q_min, p_max=0, p_min=0, setpoint=1):
    row = [bus, 0, 0, q_max, q_min, setpoint, 100, 1, p_max, p_min]
    case.gen = np.vstack([case.gen, np.pad(row, (0, 11))])


@pytest.mark.parametrize("shift", [-150, 60, 180, 330])
def test_a_flat_start_behind_a_vector_group(shift):
    flow = pm.solve_power_flow(two_buses((0.12, 0.03), r=0.03, shift=shift, base=1))
    assert flow.success and flow.generators.pg[0] == pytest.approx(0.120465, abs=1e-6)


def test_a_flat_start_among_many_taps():
    case = pm.load_case("case1888rte")
    stored = case.bus[:, Bus.VM].copy()
    case.bus[:, [Bus.VM, Bus.VA]] = 1, 0
    assert pm.solve_power_flow(case).buses.vm == pytest.approx(stored, abs=2e-3)


@pytest.mark.parametrize("load", [100, 490])
def test_a_stored_lower_solution_is_not_kept(load):
    """With no reactive load, V = cos(angle) and P = sin(2 angle) / 2x, which has two roots."""
    case, angle = two_buses((load, 0)), np.arcsin(load / 500) / 2
    case.bus[1, [Bus.VM, Bus.VA]] = np.sin(angle), np.degrees(angle) - 90
    assert pm.solve_power_flow(case).buses.vm[1] == pytest.approx(np.cos(angle))


def test_a_collapsed_voltage_is_no_success():
    case = two_buses((0, 0))
    case.bus[1, Bus.BS] = -2000  # a divider, which leaves a third of the voltage
    flow = pm.solve_power_flow(case)
    assert not flow.success and "collapsed, to 0.333 p.u. at bus 2" in flow.message


@pytest.mark.parametrize(
    ("name", "losses"), [("case39", 43.6275), ("case118", 132.4807), ("case1354pegase", 1672.1426)]
)
def test_matpowers_losses_with_reactive_limits(name, losses):
    assert pm.solve_power_flow(name, q_limits=True).losses == pytest.approx(losses, abs=1e-3)


def test_a_unit_returns_to_voltage_control():
    """Two units fight over a short line and both pass a limit. Once one yields, the other holds."""
    case = two_buses((50, 0), unit=(999, -999, 100))
    case.bus = np.vstack([case.bus, case.bus[1]])
    case.bus[2, [Bus.NUMBER, Bus.PD]], case.bus[1:, Bus.TYPE] = (3, 0), 2
    case.branch = np.vstack([case.branch, [2, 3, 0, 0.01, 0, 0, 0, 0, 0, 0, 1, 0, 0]])
    add_unit(case, 2, 50, -50)
    add_unit(case, 3, 10, -10, setpoint=1.02)
    assert pm.solve_power_flow(case).generators.qg[1] < -50
    flow = pm.solve_power_flow(case, q_limits=True)
    assert flow.generators.at_q_limit.tolist() == [0, 0, 1]
    assert (flow.buses.vm[1], flow.generators.qg[2]) == pytest.approx((1, 10))
    assert_network_equations(case, flow)


@pytest.mark.parametrize("name", ["case14", "case300", "case2383wp"])
def test_a_voltage_is_let_go_only_on_the_side_of_its_limit(name):
    case = pm.load_case(name)
    flow = pm.solve_power_flow(case, q_limits=True)
    assert flow.success and not [v for v in flow.violations if v.kind.startswith("qg")]
    vm = dict(zip(flow.buses.bus, flow.buses.vm, strict=True))
    above = np.array([vm[bus] for bus in flow.generators.bus]) - case.gen[:, Gen.VG]
    side = flow.generators.at_q_limit
    assert side.any() and (side * above <= 1e-6).all() and not above[side == 0].any()


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("name", ["parallel_multigen", "shifter_tap"])
def test_distributed_slack_follows_the_ranges(name, model, network):
    case = network(name)
    flow = pm.solve_power_flow(case, distributed_slack=True, model=model)
    units, running = case.gen.T, flow.generators.in_service
    moved = (flow.generators.pg - units[Gen.PG])[running] / (units[Gen.PMAX] - units[Gen.PMIN])[
        running
    ]
    assert moved[0] and moved == pytest.approx(moved[0])
    assert flow.generators.pg.sum() == pytest.approx(flow.buses.pd.sum() + flow.losses)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("name", ["case89pegase", "case300"])
def test_the_dc_model_is_pypowers(name):
    from pypower.api import ppoption, rundcpf

    case = pm.load_case(name)
    tables = {key: getattr(case, key).copy() for key in ("bus", "gen", "branch")}
    theirs, _ = rundcpf(tables | {"version": "2", "baseMVA": 100}, ppoption(VERBOSE=0, OUT_ALL=0))
    flow = pm.solve_power_flow(case, model="dc")
    assert flow.branches.pf == pytest.approx(theirs["branch"][:, pm.Branch.PF], abs=1e-6)
    assert flow.buses.va == pytest.approx(theirs["bus"][:, Bus.VA], abs=1e-6)
    assert flow.generators.pg == pytest.approx(theirs["gen"][:, Gen.PG], abs=1e-6)


def test_every_limit_that_is_violated_is_named():
    case = two_buses((50, 10), r=0.01, unit=(5, -80, 20))
    case.branch[0, [pm.Branch.RATE_A, pm.Branch.ANGMAX]], case.bus[1, Bus.VMIN] = (40, 2), 0.99
    flow = pm.solve_power_flow(case, q_limits=True)  # the only unit cannot let the voltage go
    found = {each["kind"]: each for each in flow.to_dict()["violations"]}
    assert {kind: (each["row"], each["limit"]) for kind, each in found.items()} == {
        "pg_max": (0, 20),
        "qg_max": (0, 5),
        "flow": (0, 40),
        "vm_min": (1, 0.99),
        "angle_max": (0, pytest.approx(2)),
    }
    summary = "\n".join(power_flow_summary(flow))
    assert "generator 1 at bus 1 gives 50.269 MW, above its Pmax of 20" in summary
    assert all(each["description"] in summary for each in found.values())


def cut_in_two(load):
    case = two_buses(load)
    case.branch[0, pm.Branch.STATUS] = 0
    return case


def test_a_condenser_supplies_no_island():
    case = cut_in_two((184, 60))
    add_unit(case, 2, 20, -20)
    flow = pm.solve_power_flow(case)
    assert flow.status == "infeasible" and "island of bus 2, which has 184 MW" in flow.message
    assert [island["buses"] for island in flow.to_dict()["islands"]] == [[1], [2]]


def test_an_empty_island_is_left_out():
    flow = pm.solve_power_flow(cut_in_two((0, 0)))
    assert flow.success and not flow.violations and flow.buses.in_service.tolist() == [True, False]


@pytest.mark.parametrize(("ends", "generation"), [((1, 2), 46 / 0.98), ((2, 1), 45 * 0.98 + 1)])
@pytest.mark.parametrize("distributed", [False, True])
def test_a_dc_line_balances_an_island_without_units(ends, generation, distributed):
    case = cut_in_two((45, 5))
    case.dcline = np.array([[*ends, 1, 40, 0, 0, 0, 1, 1, -100, 100, -40, 40, -40, 40, 1, 0.02]])
    flow = pm.solve_power_flow(case, distributed_slack=distributed)
    assert flow.success and flow.generators.pg[0] == pytest.approx(generation)
    assert_network_equations(case, flow)


def test_each_reference_of_an_island_holds_its_angle():
    case = two_buses((0, 0))
    case.bus[1, [Bus.TYPE, Bus.VA]] = 3, -3
    add_unit(case, 2, 20, -20, 90, -90)
    sent = 1000 * np.sin(np.radians(3))
    assert pm.solve_power_flow(case).generators.pg == pytest.approx([sent, -sent])


@settings(max_examples=25)
@given(feasible_cases(), st.booleans(), st.booleans(), st.sampled_from(["ac", "dc"]))
def test_the_power_flow_of_any_optimum_returns_its_state(case, q_limits, distributed, model):
    optimum = pm.solve_opf(case, tolerance=1e-9, model=model)
    assume(optimum.success)
    solved = optimum.to_case()
    solved.bus[1:, [Bus.VM, Bus.VA]] = 1, 0
    flow = pm.solve_power_flow(
        solved, q_limits=q_limits, distributed_slack=distributed, model=model
    )
    assert flow.success and not flow.violations
    assert flow.buses.vm == pytest.approx(optimum.buses.vm, abs=1e-6)
    assert flow.buses.va == pytest.approx(optimum.buses.va, abs=1e-4)
    assert flow.generators.pg == pytest.approx(optimum.generators.pg, abs=1e-3)


@settings(max_examples=40)
@given(feasible_cases(), st.integers(-360, 360), st.booleans())
def test_a_shift_on_a_radial_branch_changes_only_angles(case, shift, q_limits):
    """The radial branch comes from a new reference, so the whole network turns behind it."""
    case.bus = np.vstack([case.bus, [99, 3, 0, 0, 0, 0, 1, 1, 0, 138, 1, 1.1, 0.9]])
    case.bus[0, Bus.TYPE] = 2
    case.branch = np.vstack([case.branch, [99, 1, 0.01, 0.1, 0, 0, 0, 0, 1, 0, 1, 0, 0]])
    add_unit(case, 99, 500, -500, 100)
    before = pm.solve_power_flow(case, q_limits=q_limits)
    case.branch[-1, pm.Branch.SHIFT] = shift
    after = pm.solve_power_flow(case, q_limits=q_limits)
    assert before.success and after.success
    for table, column in (("buses", "vm"), ("branches", "pf"), ("generators", "qg")):
        assert getattr(after, table)[column] == pytest.approx(
            getattr(before, table)[column], abs=1e-4
        )
    turn = np.exp(1j * np.radians(before.buses.va - after.buses.va - shift))
    assert turn[:-1] == pytest.approx(1, abs=1e-6)


def test_reactive_limits_bind_a_unit_at_a_load_bus():
    case = pm.load_case("case9")
    case.bus[2, Bus.TYPE], case.gen[2, [Gen.QG, Gen.QMAX]] = 1, (50, 20)
    assert pm.solve_power_flow(case).generators.qg[2] == pytest.approx(50)
    flow = pm.solve_power_flow(case, q_limits=True)
    assert flow.generators.qg[2] == pytest.approx(20)
    assert list(flow.generators.at_q_limit) == [0, 0, 1]
    assert_network_equations(case, flow)


def test_the_dc_model_speaks_of_no_voltage_or_reactive_power():
    with pytest.warns(pm.CaseWarning, match="limits are ignored"):
        flow = pm.solve_power_flow("case9", model="dc", q_limits=True)
    summary = "\n".join(power_flow_summary(flow)).lower()
    assert "315.00 mw" in summary and "mvar" not in summary and "voltage" not in summary
