import csv
import json
from types import SimpleNamespace

import pytest

import powerflow_models as pm
from powerflow_models.analyses import engine_comparison as comparison
from powerflow_models.cli import main

ENGINES = ["pd", "pc", "mcc", "wmcc"]


def test_every_engine_reaches_the_known_cost(networks, capsys):
    with (networks / "expected.csv").open() as file:
        (row,) = (row for row in csv.DictReader(file) if row["file"] == "shifter_tap.m")
    assert main(["compare", str(networks / "shifter_tap.m"), "--json"]) == 0
    engines = json.loads(capsys.readouterr().out)["engines"]
    assert [engine["method"] for engine in engines] == ENGINES
    for engine in engines:
        assert engine["objective"] == pytest.approx(float(row["objective"]), rel=1e-5)
        assert len(engine["primal_steps"]) == len(engine["dual_steps"]) == engine["iterations"]


def test_the_table_and_the_page_are_those_of_plain_solves(networks, capsys, tmp_path, read_page):
    pytest.importorskip("plotly")
    case, out = str(networks / "shifter_tap.m"), tmp_path / "compare.html"
    assert (
        main(["compare", case, "--stop", "paper", "--objective", "losses", "--out", str(out)]) == 0
    )
    lines, page = capsys.readouterr().out.splitlines(), read_page(out)
    assert lines[2].endswith("Losses (MW)")
    for method, line in zip(ENGINES, lines[3:7], strict=True):
        alone = pm.solve_opf(case, method=method, stop="paper", objective="losses")
        assert line.split()[:3] == [method.upper(), "optimal", str(alone.iterations)]
        steps = [min(row.primal_step, row.dual_step) for row in alone.history]
        assert page.trace("steps", name=method.upper())["y"] == pytest.approx(steps)


def test_all_warm_up_before_any_is_timed_and_the_best_time_counts(monkeypatch):
    seconds, calls = iter([0, 0, 0, 0, 5, 2, 7, 4, 1, 6, 3, 8]), []

    def solve_opf(case, method, **options):
        calls.append(method)
        return SimpleNamespace(seconds=next(seconds))

    monkeypatch.setattr(comparison, "solve_opf", solve_opf)
    assert [run.seconds for run in comparison.compare_engines(None, 2).runs] == [1, 2, 3, 4]
    assert calls == ENGINES * 3


def test_a_case_without_a_solution_gives_its_reason_once(networks, capsys):
    case = str(networks / "infeasible_capacity.m")
    assert main(["compare", case]) == 1
    assert capsys.readouterr().out.count("PD, PC, MCC, WMCC: Infeasible (proven)") == 1
    assert main(["compare", case, "--json"]) == 1
    engines = json.loads(capsys.readouterr().out)["engines"]
    assert {(engine["status"], engine["objective"]) for engine in engines} == {("infeasible", None)}


@pytest.mark.parametrize(
    ("arguments", "mention"),
    [
        (["--repeat", "0"], "--repeat"),
        (["--out", "table.csv"], ".html"),
        (["--out", "absent/page.html"], "folder"),
        (["--method", "pd"], "--method"),
        (["--tol", "-1"], "tolerance"),
        (["--max-iterations", "-1"], "max_iterations"),
    ],
)
def test_bad_usage_gets_one_line(networks, capsys, arguments, mention):
    assert main(["compare", str(networks / "shifter_tap.m"), *arguments]) == 2
    out, err = capsys.readouterr()
    assert not out
    (line,) = err.splitlines()
    assert mention in line
