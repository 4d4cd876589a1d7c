"""Single elements of a net in profiles, outages and results, against runpp or a closed form."""

from copy import deepcopy

import numpy as np
import pytest
from numpy.testing import assert_allclose

import powerflow_models as pm

pp = pytest.importorskip("pandapower")
pd = pytest.importorskip("pandas")

NO_Q = {"min_q_mvar": 0, "max_q_mvar": 0}


@pytest.fixture(scope="module")
def template():
    """A ring of three buses. A closed switch joins bus 3 to bus 2, and each has a load."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, 1.02), "ext_grid", 40, cp2_eur_per_mw2=1)
    for index, ends in {7: (0, 1), 2: (1, 2), 0: (0, 2)}.items():
        pp.create_line_from_parameters(net, *ends, 4, 0.2, 0.3, 10, 0.15, index=index)
    pp.create_switch(net, 2, 3, "b")
    pp.create_loads(net, [1, 1, 2, 3], [3, 1, 2, 1], [1, 0.2, 0.5, 0.1], index=[4, 5, 6, 9])
    pp.create_sgen(net, 1, 1.5, 0.8, index=3, scaling=0.8, min_q_mvar=-0.3, max_q_mvar=0.3)
    return net


@pytest.fixture
def net(template):
    return deepcopy(template)


def runpp(net, **options):
    pp.runpp(net, numba=False, lightsim2grid=False, **options)
    return net


@pytest.mark.parametrize(
    ("profile", "edits"),
    [
        ({"load_scale": [0.5]}, [("load", [4, 5, 6, 9], "scaling", 0.5)]),
        ({"bus 3 (MW)": [2.0]}, [("load", 9, "scaling", 2)]),
        ({"bus 2 (MW)": [1.0]}, [("load", 6, "scaling", 0.5)]),
        ({"load 5 (MW)": [3.0]}, [("load", 5, "scaling", 3)]),
        ({"sgen 3 scaling": [2.0]}, [("sgen", 3, "p_mw", 1.5 * 2 / 0.8)]),
        (
            {"load_scale": [0.5], "Load.4 P MW": [4.0]},
            [("load", [4, 5, 6, 9], "scaling", 0.5), ("load", 4, "p_mw", 8)],
        ),
        (
            {
                ("load", "q_mvar"): pd.DataFrame({9: [0.6]}),
                ("sgen", "p_mw"): pd.DataFrame({3: [2.5]}),
                ("storage", "p_mw"): pd.DataFrame(),
            },
            [("load", 9, "q_mvar", 0.6), ("sgen", 3, "p_mw", 2.5)],
        ),
    ],
    ids=range(7),
)
def test_a_profile_moves_only_what_it_names(net, profile, edits):
    (period,) = pm.solve_schedule(net, profile).periods
    for table, index, column, value in edits:
        net[table].loc[index, column] = value
    assert_allclose(period.buses.vm, runpp(net).res_bus.vm_pu, atol=1e-6)
    assert period.generators.pg[0] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-5)


def test_an_unknown_element_is_refused(net):
    case = pm.load_case(net)
    with pytest.raises(pm.CaseError, match="no load in service"):
        pm.solve_schedule(case, {"load 1": [1.0]})
    with pytest.raises(pm.CaseError, match="line '1' is unknown"):
        pm.analyse_contingencies(case, [{"line": 1}])


def test_outages_by_element_meet_the_nominal_ratings(net):
    case = pm.load_case(net)
    net.line.loc[0, "in_service"] = False
    expected = runpp(net, enforce_q_lims=True).res_line.loading_percent
    for outages in ([{"element": "line", "index": 0}], {"line": [0]}, {"line": {"index": [0]}}):
        found = pm.analyse_contingencies(case, outages)
        loading = found.after(0).to_pandapower()["res_line"].loading_percent
        assert_allclose(loading[[7, 2]], expected[[7, 2]], atol=1e-4)
        assert expected.max() > 100
        assert not found.secure


def test_each_of_two_external_grids_holds_its_angle_after_an_outage(net):
    pp.create_ext_grid(net, 2, 1.02, va_degree=-1)
    after = pm.analyse_contingencies(net, [{"line": 7}]).after(0)
    net.line.loc[7, "in_service"] = False
    assert_allclose(after.buses.va, runpp(net, enforce_q_lims=True).res_bus.va_degree, atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"enforce_q_lims": True},
        {"enforce_p_lims": True},
        {"distributed_slack": True},
        {"consider_line_temperature": True},
        {"voltage_depend_loads": False},
    ],
    ids=str,
)
def test_the_nets_own_options_apply(net, options):
    limits = {"min_q_mvar": -0.5, "max_q_mvar": 0.5, "max_p_mw": 0.6}
    pp.create_gen(net, 2, 1.0, 1.025, slack_weight=3, **limits)
    net.line["temperature_degree_celsius"], net.line["alpha"] = 80.0, 0.004
    net.load.loc[4, "const_z_p_percent"] = 100.0 * ("enforce_q_lims" not in options)
    pp.set_user_pf_options(net, **options)
    assert_allclose(pm.solve_power_flow(net).buses.vm, runpp(net).res_bus.vm_pu, atol=1e-7)


def test_an_option_that_does_not_apply_is_named(net):
    pp.set_user_pf_options(net, tdpf=True, run_control=False, tolerance_mva=1e-3)
    with pytest.warns(pm.CaseWarning, match="not applied: tdpf$"):
        pm.load_case(net)


def test_storage_keeps_within_its_energies(net):
    limits = {"min_p_mw": -3, "max_p_mw": 3, "min_e_mwh": 0.4, **NO_Q}
    pp.create_storage(net, 3, 0, 2, soc_percent=50, controllable=True, **limits)
    day = pm.solve_schedule(net, {"load_scale": [1.2, 0.3, 1.2]}, model="dc")
    assert_allclose(day.stored_energy["storage 1"], [0.4, 2, 1], atol=1e-4)
    assert_allclose(day.dispatch["gen 1"], np.array([7.8, 3.7, 7.4]) - 1.2, atol=1e-4)


def test_a_consumers_costs_are_of_the_power_that_it_draws(net):
    net.poly_cost["cp2_eur_per_mw2"] = 0.0
    limits = {"controllable": True, "min_p_mw": 0, "max_p_mw": 5, **NO_Q}
    plain = pm.solve_opf(net).objective
    first, second = (pp.create_load(net, 0, 1.0, **limits) for _ in range(2))
    pp.create_poly_cost(net, first, "load", -100, cp2_eur_per_mw2=10, cp0_eur=7)
    pp.create_pwl_cost(net, second, "load", [[0, 2, -100], [2, 5, -20]])
    found = pm.solve_opf(net)
    assert_allclose(found.to_pandapower()["res_load"].p_mw, [3, 2], atol=1e-3)
    assert found.objective == pytest.approx(plain + 7 - 90 - 120, abs=1e-3)
