"""A pypowsybl network gives the power flow of OpenLoadFlow, by its own identifiers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import powerflow_models as pm

pypowsybl = pytest.importorskip("pypowsybl")
networks = pypowsybl.network

pytestmark = pytest.mark.filterwarnings("ignore::powerflow_models.CaseWarning")


def assert_agrees(network, q_limits=False):
    """From a flat start, at the dispatch that its distributed slack ends with."""
    tight = {"newtonRaphsonConvEpsPerEq": "1e-9", "slackBusPMaxMismatch": "1e-4"}
    options = pypowsybl.loadflow.Parameters(use_reactive_limits=q_limits, provider_parameters=tight)
    assert pypowsybl.loadflow.run_ac(network, options)[0].status.name == "CONVERGED"
    network.update_generators(-network.get_generators().p.dropna().to_frame("target_p"))
    network.per_unit = True
    case, theirs = pm.load_case(network), network.get_buses().dropna()
    assert network.per_unit
    case.bus[:, [pm.Bus.VM, pm.Bus.VA]] = 1, 0
    flow = pm.solve_power_flow(case, q_limits=q_limits)
    ours = flow.buses.to_pandas().set_index("id").loc[theirs.index]
    assert_allclose(ours.vm, theirs.v_mag, atol=1e-6)
    assert (np.radians(ours.va) - theirs.v_angle).groupby(ours.island).agg(np.ptp).max() < 1e-6


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize(
    "name",
    [
        "ieee57",
        "micro_grid_be_network",
        "metrix_tutorial_six_buses_network",
        "four_substations_node_breaker_network",
        "eurostag_tutorial_example1_with_tie_lines_and_areas",
    ],
)
def test_a_power_flow_agrees_with_its_own(name, q_limits):
    assert_agrees(getattr(networks, f"create_{name}")(), q_limits)


def test_a_line_that_is_open_at_one_end_still_charges():
    network = networks.create_ieee14()
    network.update_lines(id=["L1-5-1", "L2-3-1"], connected1=[True, False], connected2=[False] * 2)
    network.update_loads(id="B3-L", connected=False)
    assert_agrees(network)


def test_ratings_and_outages_go_by_identifier():
    network = networks.create_eurostag_tutorial_example1_network()
    found = pm.analyse_contingencies(network, [{"id": "NHV1_NHV2_2"}], q_limits=False)
    assert found.outages.description[0] == "line 'NHV1_NHV2_2'"
    network.disconnect("NHV1_NHV2_2")
    pypowsybl.loadflow.run_ac(network)
    amperes = network.get_lines().loc["NHV1_NHV2_1", ["i1", "i2"]].max()
    assert found.outages.max_loading[0] == pytest.approx(amperes / 500, rel=1e-3)


@pytest.mark.parametrize(("form", "name"), [("XIIDM", "grid.xiidm"), ("CGMES", "grid.zip")])
def test_a_file_is_read_through_the_library(tmp_path, form, name):
    network = networks.create_ieee9()
    saved = network.save_to_binary_buffer(form).getvalue()
    (tmp_path / name).write_bytes(saved if form == "CGMES" else network.save_to_string().encode())
    expected = pm.solve_power_flow(network, distributed_slack=True).buses.vm
    found = pm.solve_power_flow(tmp_path / name, distributed_slack=True).buses.vm
    assert_allclose(sorted(found), sorted(expected), atol=1e-4)
    (tmp_path / name).write_text("<no network")
    with pytest.raises(pm.CaseError, match="PowSyBl cannot read"):
        pm.load_case(tmp_path / name)


def test_what_is_not_modelled_is_named():
    with pytest.warns(pm.CaseWarning, match="automatic tap.*NHV2_NLOAD"):
        pm.load_case(networks.create_eurostag_tutorial_example1_network())
    with pytest.raises(pm.CaseError, match="detailed DC grid"):
        pm.load_case(networks.create_ac_dc_monopolar_network())


def test_a_converter_that_contradicts_a_unit_at_its_bus_is_named():
    network = networks.create_four_substations_node_breaker_network()
    network.update_generators(id="GH1", voltage_regulator_on=True, target_v=390.0)
    network.update_generators(id=["GH2", "GH3"], voltage_regulator_on=[False, False])
    with pytest.warns(pm.CaseWarning, match="several target voltages.*VSC1"):
        pm.load_case(network)
