"""A PyPSA network gives what its own `pf` and `optimize` give, under its own names."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import powerflow_models as pm
from powerflow_models.cli import main

pypsa = pytest.importorskip("pypsa")
pd = pytest.importorskip("pandas")

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def grid():
    """Four snapshots of two hours. A link joins two voltage levels, beside two transformers."""
    n = pypsa.Network(snapshots=pd.date_range("2031-01-14", periods=4, freq="2h"))
    n.snapshot_weightings[:] = 2.0
    n.add("Bus", ["a", "b", "c", "d"], v_nom=[220, 220, 220, 110], v_mag_pu_set=[1.02, 1.01, 1, 1])
    ends = {"bus0": ["a", "b", "a"], "bus1": ["b", "c", "c"]}
    n.add("Line", ["ab", "bc", "ac"], **ends, r=2, x=[20, 15, 30], b=1e-4, s_nom=[200, 200, 60])
    windings = {"bus0": "c", "bus1": "d", "r": 0.003, "x": 0.1, "s_nom": 150}
    n.add("Transformer", ["t", "u"], **windings, tap_ratio=[1.02, 0.97], tap_side=[0, 1])
    n.add("Generator", "wind", bus="a", p_nom=90, p_max_pu=[1, 0.2, 0.9, 0], q_set=5)
    n.add("Generator", "coal", bus="a", p_nom=200, marginal_cost=20, control="Slack")
    n.add("Generator", "gas", bus="b", p_nom=200, marginal_cost=[60, 70, 50, 90], control="PV")
    n.add("Generator", "oil", bus="d", p_nom=200, marginal_cost=150)
    n.add("Load", "town", bus="d", p_set=[60, 210, 90, 240], q_set=15)
    n.add("Link", "cable", bus0="b", bus1="d", p_nom=20, efficiency=0.95, marginal_cost=1)
    return n


def add_storage(n, **given):
    sizes = {"p_nom": 30, "max_hours": 3, "state_of_charge_initial": 40, "marginal_cost": 2}
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.95, "standing_loss": 0.01}
    n.add("StorageUnit", "lake", bus="d", **sizes, **losses, **given)


def test_a_plan_is_checked_in_ac_as_by_pf():
    n = grid()
    n.transformers[["g", "b", "phase_shift"]] = 0.002, -0.01, 3.0
    n.add("ShuntImpedance", "bank", bus="d", b=1e-3)
    add_storage(n)
    n.optimize(log_to_console=False)
    now, impedances = n.snapshots[1], n.lines.x_pu.copy()
    found = pm.solve_power_flow(pm.load_case(n, snapshot=now)).to_pypsa()
    assert n.lines.x_pu.equals(impedances)
    n.optimize.fix_optimal_dispatch()
    n.pf(now, x_tol=1e-9)
    assert set(found) == {"buses", "generators", "storage_units", "lines", "transformers", "links"}
    for name, table in found.items():
        for heading, values in table.items():
            theirs = n.components[name].dynamic[heading].loc[now, values.index]
            assert_allclose(values, theirs, atol=1e-5, err_msg=f"{name} {heading}")


def test_a_distributed_slack_follows_p_set():
    n = grid()
    n.generators["p_set"], n.links["p_set"] = [30.0, 10, 5, 0], 0.0
    found = pm.solve_power_flow(pm.load_case(n, snapshot=n.snapshots[0]), distributed_slack=True)
    n.pf(n.snapshots[0], distribute_slack=True)
    assert_allclose(found.generators.pg, n.generators_t.p.iloc[0][n.generators.index], atol=1e-4)


CHANGES = {
    "inflow": lambda n: add_storage(n, inflow=[90, 0, 5, 0]),
    "cyclic": lambda n: add_storage(n, cyclic_state_of_charge=True, marginal_cost_storage=0.1),
    "store": lambda n: n.add("Store", "s", bus="d", e_nom=80, e_min_pu=0.2, e_initial=30),
    "ramp": lambda n: n.add("Generator", "slow", bus="d", p_nom=200, ramp_limit_up=0.1),
    "off": lambda n: n.add("Generator", "old", bus="d", p_nom=200, active=False),
    "held": lambda n: n.add("Generator", "held", bus="d", p_nom=90, p_set=9, marginal_cost=500),
    "sign": lambda n: n.add("Generator", "sink", bus="a", p_nom=50, sign=-1, marginal_cost=-30),
    "back": lambda n: n.add("Link", "l", bus0="d", bus1="a", p_nom=9, p_min_pu=-1, efficiency=0.9),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_dc_schedule_costs_what_pypsa_finds(change):
    n = grid()
    CHANGES[change](n)
    day = pm.solve_schedule(n, model="dc")
    n.optimize(log_to_console=False)
    assert day.objective == pytest.approx(n.objective, rel=2e-6)
    found = day.to_pypsa()
    assert list(found["generators"].index) == list(n.snapshots)
    if change == "inflow":
        assert_allclose(found["storage_units"].p[1:], n.storage_units_t.p[1:], atol=1e-2)
        assert_allclose(found["buses"].marginal_price, n.buses_t.marginal_price, atol=1e-2)


@pytest.mark.parametrize(
    ("kind", "given", "words"),
    [
        ("Generator", {"bus": "a", "p_nom_extendable": True}, "fixed at p_nom.*Generator x"),
        ("Generator", {"bus": "a", "committable": True}, "commitment is fixed"),
        ("Generator", {"bus": "a", "e_sum_max": 5}, "e_sum_max is ignored"),
        ("Bus", {"carrier": "heat"}, r"other carriers \(heat\)"),
        ("GlobalConstraint", {"sense": "<="}, "not modelled: GlobalConstraint x"),
    ],
)
def test_what_is_fixed_or_ignored_is_named(kind, given, words):
    (n := grid()).add(kind, "x", **given)
    with pytest.warns(pm.CaseWarning, match=words):
        pm.load_case(n)


def test_a_link_of_three_buses_is_refused():
    (n := grid()).add("Link", "chp", bus0="a", bus1="b", bus2="c")
    with pytest.raises(pm.CaseError, match=r"third bus.*Link chp"):
        pm.load_case(n)


def test_a_saved_network_keeps_its_snapshots_and_names(tmp_path, capsys):
    add_storage(n := grid(), inflow=[9, 0, 5, 0])
    n.export_to_netcdf(tmp_path / "n.nc")
    pm.save_case(case := pm.load_case(tmp_path / "n.nc"), tmp_path / "n.m")
    day = pm.solve_schedule(case, folder=tmp_path / "day")
    assert day.success
    assert pm.solve_schedule(tmp_path / "n.m").objective == pytest.approx(day.objective)
    assert np.ptp(pm.load_schedule(tmp_path / "day").to_pypsa()["buses"].v_mag_pu.d) > 0
    assert main(["schedule", str(tmp_path / "n.m"), "--model", "dc"]) == 0
    assert "2031-01-14 06:00" in capsys.readouterr().out
    with pytest.warns(pm.CaseWarning, match="first snapshot"):
        found = pm.analyse_contingencies(case, [{"line": "ab"}, {"id": "gas"}])
    assert list(found.outages.description) == ["line 'ab'", "generator 'gas'"]
