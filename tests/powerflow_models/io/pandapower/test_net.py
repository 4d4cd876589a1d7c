"""A net gives what pandapower's own solvers give, by its own indices."""

from copy import deepcopy

import pytest
from numpy.testing import assert_allclose

import powerflow_models as pm

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")


@pytest.fixture(scope="module")
def template():
    """Indices out of order, several kinds of branch and unit, fused buses, and a dead bus."""
    net = pp.create_empty_network()
    for index, kv in {7: 110, 3: 110, 12: 110, 5: 20, 20: 20, 9: 10, 1: 20, 30: 110}.items():
        pp.create_bus(net, kv, index=index, name=f"bus {index}", min_vm_pu=0.9, max_vm_pu=1.1)
    limits = {"min_q_mvar": -30, "max_q_mvar": 30, "min_p_mw": 0}
    pp.create_ext_grid(net, 7, 1.02, 5, index=4, max_p_mw=200, **limits)
    pp.create_gen(net, 12, 10, 1.01, index=8, max_p_mw=60, controllable=True, **limits)
    pp.create_gen(net, 3, 10, index=2, max_p_mw=60, controllable=True, in_service=False, **limits)
    pp.create_sgen(net, 12, 3, 1, index=6, max_p_mw=5, controllable=True, **limits)
    pp.create_load(net, 3, 40, 8, controllable=False)
    pp.create_load(net, 20, 9, 2, controllable=False)
    pp.create_load(net, 1, 2, 0.2, controllable=True, max_p_mw=4, **limits | {"min_q_mvar": 0})
    pp.create_shunt(net, 9, -1)
    for index, ends in {5: (7, 3), 0: (3, 12), 9: (7, 12), 4: (7, 3)}.items():
        pp.create_line(net, *ends, 20, "149-AL1/24-ST1A 110.0", index=index, max_loading_percent=30)
    pp.create_switch(net, 3, 4, "l", closed=False)
    pp.create_switch(net, 5, 20, "b")
    pp.create_transformer(net, 3, 5, "25 MVA 110/20 kV", index=3, tap_pos=-2)
    pp.create_transformer3w(net, 12, 1, 9, "63/25/38 MVA 110/20/10 kV", index=2)
    for element, index, price in (("ext_grid", 4, 30), ("gen", 8, 10), ("sgen", 6, 5)):
        pp.create_poly_cost(net, index, element, price)
    pp.create_poly_cost(net, 2, "load", -50)
    return net


@pytest.fixture
def net(template):
    return deepcopy(template)


def add_dc_line(net, p_mw=5):
    ends = (7, 3) if p_mw > 0 else (3, 7)
    held = (1.02, 1.0) if p_mw > 0 else (1.0, 1.02)
    limits = {
        f"{side}_q_{end}_mvar": q for side, q in (("min", -9), ("max", 9)) for end in ("from", "to")
    }
    pp.create_dcline(net, *ends, p_mw, 2, 0.1, *held, index=3, max_p_mw=20, **limits)


def assert_same(solution, net, names, tolerance):
    tables = solution.to_pandapower()
    for name, headings in names.items():
        ours = tables[name].filter(regex=headings)
        assert ours.size
        assert_allclose(ours, net[name].loc[ours.index, ours.columns], atol=tolerance, err_msg=name)


def test_a_power_flow_agrees_with_runpp(net):
    net.load.loc[0, ["const_z_p_percent", "const_i_q_percent"]] = 30, 60
    before = deepcopy(net)
    flow = pm.solve_power_flow(net)
    assert pp.toolbox.nets_equal(net, before)
    pp.runpp(net, numba=False, lightsim2grid=False)
    whole = dict.fromkeys(["res_bus", "res_line", "res_trafo", "res_trafo3w", "res_ext_grid"], ".")
    assert_same(flow, net, whole | dict.fromkeys(["res_gen", "res_sgen", "res_load"], "p_mw"), 1e-5)
    assert list(flow.to_pandapower()["res_bus"].index) == list(net.bus.index)
    assert list(flow.buses.name[:2]) == ["bus 7", "bus 3"]
    assert (flow.generators.element[1], flow.generators["index"][1]) == ("gen", 8)


@pytest.mark.parametrize("p_mw", [5, -5])
def test_a_dc_line_agrees_with_runpp(net, p_mw):
    net.poly_cost = net.poly_cost.iloc[:0]
    add_dc_line(net, p_mw)
    flow = pm.solve_power_flow(net)
    pp.runpp(net, numba=False, lightsim2grid=False)
    assert_same(flow, net, {"res_bus": ".", "res_dcline": "^p"}, 1e-6)


def test_an_opf_agrees_with_runopp(net):
    # runopp fails across 150 degrees, and takes some indices for positions.
    net.trafo["shift_degree"] = 0.0
    net.gen = net.gen.loc[[8]].reset_index(drop=True)
    net.poly_cost.loc[1, "element"] = 0
    add_dc_line(net)
    pp.create_poly_cost(net, 3, "dcline", -1)
    solution = pm.solve_opf(net)
    net.ext_grid.index, net.poly_cost.loc[0, "element"] = [0], 0
    pp.runopp(net, init="pf", numba=False)
    assert solution.objective == pytest.approx(net.res_cost, rel=1e-4)


def test_a_second_grid_holds_its_angle_in_a_power_flow_but_not_in_an_opf():
    net = pp.create_empty_network()
    ends = pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line(net, *ends, 20, "149-AL1/24-ST1A 110.0")
    pp.create_load(net, ends[1], 30)
    for bus, price in zip(ends, (10, 50), strict=True):
        pp.create_poly_cost(net, pp.create_ext_grid(net, bus, min_p_mw=0), "ext_grid", price)
    assert_allclose(pm.solve_power_flow(net).generators.pg, [0, 30], atol=1e-6)
    solution = pm.solve_opf(net)
    assert solution.generators.pg[1] == pytest.approx(0, abs=1e-4)
    assert solution.objective == pytest.approx(10 * (30 + solution.losses), rel=1e-5)


def test_the_cost_of_a_unit_out_of_service_goes_to_no_other(net):
    expected = pm.solve_opf(net).objective
    pp.create_poly_cost(net, 2, "gen", 999)
    assert pm.solve_opf(net).objective == pytest.approx(expected)


def test_ratings_limit_the_current_unless_told_otherwise(tmp_path):
    case = pm.load_case(networks.case30())
    pm.save_case(case, tmp_path / "a.m")
    assert pm.solve_opf(tmp_path / "a.m").objective == pytest.approx(578.486, abs=1e-3)
    assert pm.solve_opf(case, flow_limit="apparent").objective == pytest.approx(577.138, abs=1e-3)


def test_what_is_not_modelled_is_named(net):
    pp.control.ContinuousTapControl(net, 3, 1.0)
    with pytest.warns(pm.CaseWarning, match="controllers are not run"):
        pm.load_case(net)
    pp.create_svc(net, 3, 1, -10, 1.0, 90)
    with pytest.raises(pm.CaseError, match="svc"):
        pm.load_case(net)


def test_a_report_can_be_made(net, report):
    assert any("bus 7" in text for text in report(pm.solve_opf(net)).texts)


@pytest.mark.parametrize("q_limits", [False, True])
def test_a_static_generator_leaves_the_voltage_to_the_generator_beside_it(net, q_limits):
    net.gen.loc[8, ["min_q_mvar", "max_q_mvar"]] = -1, 1
    flow = pm.solve_power_flow(net, q_limits=q_limits)
    pp.runpp(net, numba=False, lightsim2grid=False, enforce_q_lims=q_limits)
    assert_same(flow, net, dict.fromkeys(["res_bus", "res_gen", "res_sgen"], "."), 1e-5)


def test_the_dc_model_has_no_iron_losses(net):
    flow = pm.solve_power_flow(net, model="dc")
    pp.rundcpp(net)
    assert_same(flow, net, {"res_bus": "va_", "res_ext_grid": "p_mw", "res_trafo": "^p_"}, 1e-8)
