"""The OPF under the DC model."""

import json

import numpy as np
import pytest
from pypower.api import ppoption, rundcopf

import powerflow_models as pm
from powerflow_models import Branch, Bus, Gen
from powerflow_models.cli import main

MATPOWER = {
    "case9": 5216.026608,
    "case30pwl": 5732.800004,
    "case118": 125947.881418,
    "case2736sp": 1276033.672080,
    "pglib_opf_case118_ieee": 93132.679288,
}


@pytest.mark.parametrize("name", MATPOWER)
def test_the_command_gives_matpowers_cost(name, capsys):
    assert main(["solve", name, "--model", "dc", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["status"], found["model"]) == ("optimal", "dc")
    assert found["objective"] == pytest.approx(MATPOWER[name], rel=1e-6)


def test_tables_and_prices_are_pypowers_with_taps_shifts_and_shunts():
    case = pm.load_case("case30")
    case.branch[[3, 10], Branch.TAP], case.branch[10, Branch.SHIFT] = (0.95, 1.04), 3.0
    case.branch[:, Branch.RATE_A] *= 0.75
    case.bus[6, Bus.GS] = 4.0
    ours = pm.solve_opf(case, model="dc", tolerance=1e-9)
    tables = {name: getattr(case, name).copy() for name in ("bus", "gen", "branch", "gencost")}
    theirs = rundcopf({"version": "2", "baseMVA": 100.0, **tables}, ppoption(VERBOSE=0, OUT_ALL=0))
    assert theirs["success"] and (ours.branches.mu_sf + ours.branches.mu_st).max() > 0.1
    for found, table, column in (
        (ours.buses.va, "bus", Bus.VA),
        (ours.buses.lmp, "bus", Bus.LAM_P),
        (ours.generators.pg, "gen", Gen.PG),
        (ours.branches.pf, "branch", Branch.PF),
        (ours.branches.pt, "branch", Branch.PT),
        (ours.branches.mu_sf, "branch", Branch.MU_SF),
        (ours.branches.mu_st, "branch", Branch.MU_ST),
    ):
        assert found == pytest.approx(theirs[table][:, column], abs=2e-3)
    assert (ours.buses.vm == 1).all() and not ours.generators.qg.any()
    assert not ours.branches.qf.any() and not ours.buses.mu_vmax.any()


def test_a_diagnosis_gives_a_remedy_that_works(network):
    case = network("infeasible_line")
    solution = pm.solve_opf(case, model="dc")
    assert solution.status == "infeasible"
    assert {change.kind for change in solution.diagnosis.relaxations} == {"flow"}
    assert pm.solve_opf(solution.diagnosis.relax(case), model="dc").status == "optimal"


def test_a_soft_rating_is_violated_at_its_price(network):
    case = network("infeasible_line")
    soft = pm.solve_opf(case, model="dc", soft_limits={"flow": 700.0, "voltage": 1.0})
    for passed in soft.violations:
        flow, rating = abs(soft.branches.pf[passed.row]), case.branch[passed.row, Branch.RATE_A]
        assert flow - rating == pytest.approx(passed.amount, abs=1e-3)
    assert (soft.branches.mu_sf + soft.branches.mu_st).max() == pytest.approx(700, rel=1e-4)


def test_a_dc_line_keeps_its_losses(network):
    solution = pm.solve_opf(network("dcline"), model="dc")
    lost = solution.generators.pg.sum() - solution.buses.pd.sum()
    assert solution.dc_lines.loss.sum() > 0.1
    assert lost == pytest.approx(solution.losses, abs=1e-4)


def test_a_branch_without_reactance_ties_its_angles():
    case = pm.load_case("case9")
    case.branch[1, Branch.X] = 0.0
    solution = pm.solve_opf(case, model="dc")
    assert solution.objective == pytest.approx(MATPOWER["case9"], rel=1e-6)
    assert solution.buses.va[3] == pytest.approx(solution.buses.va[4], abs=1e-3)


def test_a_piece_limits_the_linear_flow():
    def interface(model):
        model.constrain("export", model.active_flows([6])[1], upper=1.0)

    solution = pm.solve_opf("case9", model="dc", pieces=[interface])
    assert solution.branches.pt[6] == pytest.approx(100, abs=1e-3)


@pytest.mark.parametrize(("width", "column"), [(12, 10), (24, 19)])
def test_the_cases_own_constraints_come_in_either_width(width, column):
    case = pm.load_case("case9")
    case.fields |= {"A": np.eye(1, width, column), "u": np.array([1.0])}
    assert pm.solve_opf(case, model="dc").generators.pg[1] == pytest.approx(100, abs=1e-3)


def test_what_the_model_lacks_is_refused():
    case = pm.load_case("case9")
    with pytest.raises(ValueError, match="no losses"):
        pm.solve_opf(case, model="dc", objective="losses")
    with pytest.raises(ValueError, match="one of ac, dc"):
        pm.solve_opf(case, model="DC")
    case.fields |= {"A": np.eye(1, 24, 10), "u": np.array([1.0])}
    with pytest.raises(pm.CaseError, match="Vm or Qg"):
        pm.solve_opf(case, model="dc")


def test_warm_starts_cross_files_and_models(tmp_path):
    name = "pglib_opf_case118_ieee"
    dc, ac = pm.solve_opf(name, model="dc"), pm.solve_opf(name)
    dc.save(tmp_path / "dc.json")
    again = pm.solve_opf(name, model="dc", warm_start=tmp_path / "dc.json")
    assert again.status == "optimal" and again.iterations <= 1
    assert pm.solve_opf(name, warm_start=dc).objective == pytest.approx(ac.objective, rel=1e-5)
    from_ac = pm.solve_opf(name, model="dc", warm_start=ac)
    assert from_ac.objective == pytest.approx(MATPOWER[name], rel=1e-5)


def test_studies_and_batches_take_the_model(tmp_path):
    with_less = pm.Study("case2736sp", model="dc")
    with_less.scale_load(0.98).solve()
    assert with_less.reset().solve().objective == pytest.approx(MATPOWER["case2736sp"], rel=1e-6)
    table = pm.run_batch(["case9"], tmp_path, model="dc", workers=1)
    assert table.objective == pytest.approx([MATPOWER["case9"]], rel=1e-6)
