"""Every result column, in MATPOWER's units and signs, against its port to Python."""

import numpy as np
import pytest

import powerflow_models as pm
from powerflow_models import Branch, Bus, Gen
from powerflow_models.testing import assert_network_equations

pypower = pytest.importorskip("pypower.api")
pytestmark = pytest.mark.filterwarnings("ignore:::pypower", "ignore::PendingDeprecationWarning")

TIGHT = {f"PDIPM_{name}TOL": 1e-9 for name in ("FEAS", "GRAD", "COMP", "COST")}


def run(function, case, **options):
    tables = {name: getattr(case, name).copy() for name in ("bus", "gen", "branch", "gencost")}
    settings = pypower.ppoption(VERBOSE=0, OUT_ALL=0, **options)
    return function({"version": "2", "baseMVA": case.base_mva, **tables}, settings)


def assert_same_tables(ours, theirs, tolerance):
    for name in ("bus", "gen", "branch"):
        np.testing.assert_allclose(getattr(ours, name), theirs[name], 1e-4, tolerance, err_msg=name)


def assert_same_solution(case):
    theirs = run(pypower.runopf, case, **TIGHT)
    assert theirs["success"]
    ours = pm.solve_opf(case, tolerance=1e-9)
    assert_same_tables(ours.to_case(), theirs, 1e-3)
    return ours


@pytest.mark.parametrize("name", ["shifter_tap", "case30", "pglib_opf_case5_pjm"])
def test_solved_case(name, network):
    assert_same_solution(pm.load_case(name) if "case" in name else network(name))


def test_angle_limits():
    case = pm.load_case("case9")
    case.branch[:, [Branch.ANGMIN, Branch.ANGMAX]] = -4, 4
    branches = assert_same_solution(case).branches
    assert branches.mu_angmax.max() > 1 or branches.mu_angmin.max() > 1


def test_capability_curves():
    case = pm.load_case("case30")
    case.gen[3, Gen.PC1 : Gen.QC2MAX + 1] = 0, 55, -15, 48.7, -5, 20
    units = assert_same_solution(case).generators
    assert units.mu_pmax[3] > 0.01 and units.pg[3] < 54


@pytest.mark.parametrize(("flow_limit", "code"), [("active", 1), ("current", 2)])
def test_other_flow_limits(flow_limit, code):
    case = pm.load_case("case9")
    case.branch[6, Branch.RATE_A] = 110
    case.bus[1, Bus.VMAX] = 1.2  # else it binds along with bus 8's, and the two share one price
    theirs = run(pypower.runopf, case, OPF_FLOW_LIM=code, **TIGHT)
    ours = pm.solve_opf(case, flow_limit=flow_limit, tolerance=1e-9)
    assert ours.objective == pytest.approx(theirs["f"], rel=1e-7)
    assert ours.branches.loading.max() == pytest.approx(1)
    assert_same_tables(ours.to_case(), theirs, 1e-3)


def test_minimum_losses_is_the_opf_with_one_price_for_all():
    case = pm.load_case("case30")
    case.gencost[:, 4:] = 0, 1, 0
    theirs = run(pypower.runopf, case, **TIGHT)
    case.gencost = None
    ours = pm.solve_opf(case, objective="losses", tolerance=1e-8)
    assert ours.objective == pytest.approx(theirs["f"] - case.bus[:, Bus.PD].sum(), rel=1e-5)
    assert ours.losses == pytest.approx(ours.objective, rel=1e-6)
    assert ours.buses.lmp == pytest.approx(theirs["bus"][:, Bus.LAM_P] - 1, abs=1e-5)


@pytest.mark.parametrize(
    "name", ["case14", "case24_ieee_rts", "case118", "case300", "case2383wp", "shifter_tap"]
)
def test_power_flow(name, network):
    case = pm.load_case(name) if "case" in name else network(name)
    theirs, converged = run(pypower.runpf, case)
    ours = pm.solve_power_flow(case)
    assert converged and ours.success
    for table, columns in (
        ("bus", [Bus.VM, Bus.VA]),
        ("gen", [Gen.PG, Gen.QG]),
        ("branch", [Branch.PF, Branch.QF, Branch.PT, Branch.QT]),
    ):
        expected = theirs[table][:, columns]
        known = np.isfinite(expected)  # PYPOWER cannot share between infinite limits
        found = getattr(ours.to_case(), table)[:, columns]
        np.testing.assert_allclose(found[known], expected[known], atol=1e-5)
    assert_network_equations(case, ours, tolerance=1e-7)
