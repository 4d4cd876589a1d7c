"""Forms that public files have, each with MATPOWER's answer, and what saving must not lose."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import powerflow_models as pm
from powerflow_models.cli import main
from powerflow_models.testing import assert_network_equations

FOLDER = Path(__file__).parents[3] / "problems" / "networks" / "faults"
EXPECTED = list(csv.DictReader((FOLDER / "expected.csv").read_text().splitlines()))
WARNINGS = {
    "nan_rating.m": "line 12: branch row 1 (bus 1 to 2): rateA is NaN, and is taken as no limit",
    "nan_start.m": "Qg is NaN, and is taken as 0",
    "self_loop.m": "both ends are at the same bus",
    "idle_reserves.m": "the field 'reserves' (reserve requirements) is ignored",
}


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["file"])
def test_the_command_gives_the_expected_value(row, capsys):
    assert main([row["command"], str(FOLDER / row["file"]), "--json"]) == 0
    printed = capsys.readouterr()
    result = json.loads(printed.out)
    result["generation"] = sum(unit["pg"] for unit in result["generators"])
    assert result[row["quantity"]] == pytest.approx(float(row["value"]), rel=2e-5)
    assert printed.err.count("opf: warning: ") == (row["file"] in WARNINGS)
    assert WARNINGS.get(row["file"], "") in printed.err


def test_gaps_in_starts_and_limits_change_neither_the_answer_nor_the_case(network):
    case = network("unrated_linear")
    expected = pm.solve_opf(case).objective
    case.bus[:, [pm.Bus.VM, pm.Bus.VA]] = np.nan
    case.gen[:, [pm.Gen.PG, pm.Gen.QG, pm.Gen.VG]] = np.nan
    case.branch[:, [pm.Branch.RATE_A, pm.Branch.ANGMIN, pm.Branch.ANGMAX]] = np.nan
    with pytest.warns(pm.CaseWarning, match="is NaN") as remarks:
        assert pm.solve_opf(case).objective == pytest.approx(expected, rel=1e-6)
    assert {remark.filename for remark in remarks} == {__file__}
    assert np.isnan(case.bus[:, pm.Bus.VM]).all()


@pytest.mark.filterwarnings("ignore::powerflow_models.CaseWarning")
def test_a_transformer_with_both_ends_at_one_bus_obeys_the_circuit_laws():
    case = pm.load_case(FOLDER / "self_loop.m")
    case.branch[1, [pm.Branch.TAP, pm.Branch.SHIFT, pm.Branch.RATE_A]] = 0.98, 1.5, 60
    solution = pm.solve_opf(case)
    assert solution.status == "optimal"
    assert abs(solution.branches.pf[1]) > 10
    assert_network_equations(case, solution)


def test_a_cost_of_one_repeated_point_is_a_constant():
    case = pm.load_case(FOLDER / "repeated_cost_point.m")
    case.gencost[0, pm.Cost.DATA :] = [30, 600] * 4
    assert pm.solve_opf(case).objective == pytest.approx(600)


def test_the_results_of_an_earlier_solve_are_not_saved(network):
    case = network("unrated_linear")
    case.fields = {"x": np.ones((4, 1)), "note": "mine"}
    assert set(pm.solve_opf(case).to_case().fields) == {"x", "note"}
    case.fields |= {"f": np.ones((1, 1)), "var": {}, "mu": {}, "raw": {}, "if": {"P": []}}
    with pytest.warns(pm.CaseWarning):
        assert pm.solve_opf(case).to_case().fields == {"note": "mine", "if": {}}


@pytest.mark.parametrize("target", ["grid.m", "link.m"])
def test_an_output_that_replaces_its_input_keeps_the_original(networks, tmp_path, capsys, target):
    source = Path(shutil.copy(networks / "infeasible_line.m", tmp_path / "grid.m"))
    (tmp_path / "link.m").symlink_to(source)
    for kept in ("grid_original.m", "grid_original2.m"):
        before = source.read_bytes()
        assert main(["solve", str(source), "--soft-limits", "--out", str(tmp_path / target)]) == 0
        assert f"the original is {tmp_path / kept}" in capsys.readouterr().err
        assert (tmp_path / kept).read_bytes() == before
        assert pm.load_case(source).bus.shape[1] == len(pm.Bus)


def test_a_solution_saved_over_its_case_keeps_the_original(networks, tmp_path):
    source = Path(shutil.copy(networks / "piecewise.m", tmp_path))
    solution = pm.solve_opf(source)
    for _ in range(2):
        solution.save(tmp_path / "other.m")
    with pytest.warns(pm.CaseWarning, match="replaces this input"):
        solution.save(source)
    assert {each.stem for each in tmp_path.iterdir()} == {
        "other",
        "piecewise",
        "piecewise_original",
    }


def test_the_fields_of_a_stored_case_keep_their_meaning():
    with pytest.warns(pm.CaseWarning, match="losses are minimised"):
        solution = pm.solve_opf(
            Path(__file__).with_name("sample_fields.m"), taps=True, shifters=True, shunts=True
        )
    drawn = 50 * (0.4 + 0.2 * 0.95 + 0.4 * 0.95**2)
    assert solution.buses.pd[1] == pytest.approx(drawn)
    assert solution.objective == pytest.approx(0.01 * (drawn / 0.95) ** 2 / 100, rel=1e-3)
    assert solution.buses.vm[2] == solution.buses.vm[1]
    assert list(solution.controls.upper) == [1.1, 10, 15]
    assert (solution.to_dict()["flow_limit"], solution.generators.id[0]) == ("current", "G1")
