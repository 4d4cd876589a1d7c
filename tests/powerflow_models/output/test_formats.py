import csv
import json
from pathlib import Path

import numpy as np
import pytest

import powerflow_models as pm
from powerflow_models import Branch, Bus, DcLine, Gen

SAMPLE = Path(__file__).with_name("sample_solution.json")
NAMES = ["=1+1", "@SUM(A1)", " -2", 'Zürich, "Nord"', "a;=b"]


def assert_covers(found, stored, where=""):
    """Keys may be added within one version of the format, but none may go or change."""
    if isinstance(stored, dict):
        for key in stored.keys() - {"seconds", "iterations", "backend", "message"}:
            assert_covers(found[key], stored[key], f"{where}.{key}")
        assert stored.keys() <= found.keys()
    elif isinstance(stored, list):
        for item, expected in zip(found, stored, strict=True):
            assert_covers(item, expected, where)
    else:
        assert type(found) is type(stored), where
        assert found == (pytest.approx(stored, 1e-4, 1e-2) if type(stored) is float else stored), (
            where
        )


def test_json_keeps_to_its_stored_sample(network, tmp_path):
    case = network("dcline")
    # These ends share a bus with a generator, so any split of their reactive power is optimal.
    case.dcline[:, [DcLine.QMINF, DcLine.QMAXF]] = 0
    pm.solve_opf(case, tolerance=1e-9).save(tmp_path / "out.JSON")
    stored = json.loads(SAMPLE.read_text())
    assert stored["objective"] == pytest.approx(6264.848030, rel=1e-8)  # MATPOWER's
    assert_covers(json.loads((tmp_path / "out.JSON").read_text()), stored)


def test_tables_follow_the_rows_of_the_file(network):
    case = network("switched_off")
    solution = pm.solve_opf(case)
    assert solution.buses.bus.tolist() == case.bus[:, Bus.NUMBER].tolist()
    assert solution.branches.to_bus.tolist() == case.branch[:, Branch.TO_BUS].tolist()
    off = case.gen[:, Gen.STATUS] <= 0
    assert off.any() and not solution.generators.pg[off].any()
    assert not solution.generators.in_service[off].any()


def test_a_table_converts_to_pandas(network):
    pandas = pytest.importorskip("pandas")
    buses = pm.solve_opf(network("dcline")).buses
    assert buses.to_pandas().set_index("bus").lmp[5] == pytest.approx(42.0791, abs=0.01)
    assert pandas.DataFrame(buses).equals(buses.to_pandas())


def test_names_in_csv_cannot_become_formulas(network, tmp_path):
    case = network("dcline")
    case.fields["bus_name"] = NAMES
    solution = pm.solve_opf(case)
    solution.save(tmp_path / "r.csv")
    assert {path.stem for path in tmp_path.iterdir()} == {
        "r",
        "r_generators",
        "r_branches",
        "r_dc_lines",
    }
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text("utf-8-sig").splitlines()))
    assert [row["name"] for row in rows] == [*(f"'{name}" for name in NAMES[:3]), *NAMES[3:]]
    assert [float(row["va"]) for row in rows] == solution.buses.va.tolist()


def test_a_failed_write_leaves_every_old_table(network, tmp_path):
    (tmp_path / "r.csv").write_text("old")
    (tmp_path / "r_branches.csv").mkdir()
    with pytest.raises(OSError, match="r_branches"):
        pm.solve_opf(network("dcline")).save(tmp_path / "r.csv")
    assert (tmp_path / "r.csv").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_a_solved_case_keeps_its_fields_and_solves_again(suffix, network, tmp_path):
    case = network("dcline")
    case.fields |= {"bus_name": NAMES, "owner": "someone"}
    solution = pm.solve_opf(case)
    solution.save(tmp_path / f"solved{suffix}")
    saved = pm.load_case(tmp_path / f"solved{suffix}")
    assert (saved.fields["bus_name"], saved.fields["owner"]) == (NAMES, "someone")
    assert [table.shape[1] for table in (saved.bus, saved.gen, saved.branch, saved.dcline)] == [
        17,
        25,
        21,
        23,
    ]
    np.testing.assert_array_equal(saved.bus[:, Bus.LAM_P], solution.buses.lmp)
    assert pm.solve_opf(saved).objective == pytest.approx(solution.objective, rel=1e-6)


def test_a_power_flow_leaves_no_prices_of_an_earlier_opf(network):
    solved = pm.solve_opf(network("dcline")).to_case()
    assert not pm.solve_power_flow(solved).to_case().bus[:, Bus.LAM_P :].any()
