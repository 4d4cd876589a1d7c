import pytest

import powerflow_models as pm
from powerflow_models import Bus, Gen
from powerflow_models.testing import assert_network_equations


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
