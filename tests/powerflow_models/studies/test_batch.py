import csv
import json
import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import powerflow_models as pm
from powerflow_models.cli import main

HERE = Path(__file__).parent


def test_outages_match_single_solves_and_islands_are_rows(tmp_path):
    table = pm.run_batch("case9", tmp_path, outages="all", solutions=True)
    assert table.scenario[[0, 2, 12]].tolist() == [
        "base",
        "branch 2 (bus 4 to 5)",
        "generator 3 (bus 3)",
    ]
    # Branches 1, 4 and 7 are the only links of the three generators.
    assert np.flatnonzero(table.status == "islanded").tolist() == [1, 4, 7]
    assert "bus 3 as an island" in table.reason[4]
    for place in (2, 3, 5, 6, 8, 9, 10, 11, 12):
        case = pm.load_case("case9")
        if place <= 9:
            case.branch[place - 1, pm.Branch.STATUS] = 0
        else:
            case.gen[place - 10, pm.Gen.STATUS] = 0
        alone = pm.solve_opf(case)
        assert table.status[place] == alone.status
        assert table.objective[place] == pytest.approx(alone.objective, rel=1e-6, nan_ok=True)
    saved = json.loads((tmp_path / "solutions" / "3.json").read_text())
    assert saved["objective"] == table.objective[2]
    assert not saved["branches"][1]["in_service"]


def test_bad_and_infeasible_cases_are_rows(tmp_path, networks, capsys):
    (broken := tmp_path / "=1+1é.m").write_text("mpc.bus = [1 2")
    cases = ["case9", str(broken), str(networks / "infeasible_capacity.m"), "case14"]
    assert main(["batch", *cases, "--out", str(tmp_path / "out")]) == 1
    assert "4 scenarios: 2 optimal, 1 infeasible, 1 invalid" in capsys.readouterr().out
    with (tmp_path / "out" / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["status"] for row in rows] == ["optimal", "invalid", "infeasible", "optimal"]
    assert rows[1]["scenario"] == "'=1+1é"
    assert "generators can give only" in rows[2]["reason"]
    assert float(rows[3]["objective"]) == pytest.approx(8081.5251, rel=1e-6)


def test_only_the_same_input_resumes(tmp_path):
    (file := tmp_path / "s.csv").write_text("scenario,load_scale\na,0.9\nb,1.1\n")
    out, case, seen = tmp_path / "out", pm.load_case("case9"), []
    pm.run_batch(case, out, scenarios=file)
    summary = (out / "summary.csv").read_bytes()
    file.write_text("Scenario;Load scale\na;0,9\nb;1,1\n", "utf-16")
    pm.run_batch("case9", out, scenarios=file, tolerance=1e-6, progress=lambda *p: seen.append(p))
    assert seen == [(2, 2)]
    with pytest.raises(ValueError, match=r"option method has changed \(wmcc then, pc now\)"):
        pm.run_batch(case, out, scenarios=file, method="pc")
    with pytest.raises(ValueError, match="list of scenarios has changed"):
        pm.run_batch(case, out, outages="all")
    file.write_text("scenario,load_scale\na,0.9\nb,1.2\n")
    with pytest.raises(ValueError, match="list of scenarios has changed"):
        pm.run_batch(case, out, scenarios=file)
    case.bus[4, pm.Bus.PD] += 1
    with pytest.raises(ValueError, match="the case has changed"):
        pm.run_batch(case, out, scenarios=file)
    assert (out / "summary.csv").read_bytes() == summary


def test_a_folder_serves_one_run_at_a_time(tmp_path, capsys):
    statuses = []

    def second_run(*_):
        statuses.append(main(["batch", "case9", "--out", str(tmp_path)]))

    assert pm.run_batch("case9", tmp_path, progress=second_run).status.tolist() == ["optimal"]
    assert statuses == [2, 2]
    assert "another batch is running" in capsys.readouterr().err


def test_other_files_are_not_overwritten(tmp_path):
    for name in ("summary.csv", "results.sqlite"):
        (tmp_path / name).write_text("my own notes")
        assert main(["batch", "case9", "--out", str(tmp_path)]) == 2
        assert (tmp_path / name).read_text() == "my own notes"


def test_a_scenario_that_kills_its_workers_is_a_row(tmp_path):
    parent = os.getpid()

    def capped(most):
        def piece(model):
            if len(model.pg) == 2 and model.network.generators.rows[0] and os.getpid() != parent:
                os._exit(1)
            model.constrain("cap", model.linear(model.pg[-1:]), upper=most)

        return [piece]

    table = pm.run_batch("case9", tmp_path, outages="generators", pieces=capped(0.9), workers=1)
    assert table.status.tolist() == ["optimal", "crashed", "optimal", "optimal"]
    alone = pm.solve_opf("case9", pieces=capped(0.9))
    assert table.objective[0] == pytest.approx(alone.objective, rel=1e-6)
    with pytest.raises(ValueError, match="has changed"):
        pm.run_batch("case9", tmp_path, outages="generators", pieces=capped(0.8))


def test_format_1_stays_readable_and_a_later_one_is_refused(tmp_path):
    shutil.copy(HERE / "format_1.sqlite", tmp_path / "results.sqlite")
    table = pm.load_batch(tmp_path)
    assert table.scenario.tolist() == ["as is", "too much"]
    assert table.status.tolist() == ["optimal", "infeasible"]
    assert table.objective == pytest.approx([6283.897844, np.nan], rel=1e-6, nan_ok=True)
    with closing(sqlite3.connect(tmp_path / "results.sqlite")) as store:
        store.execute("PRAGMA user_version = 2")
    with pytest.raises(ValueError, match="format 2"):
        pm.load_batch(tmp_path)


def test_an_infeasible_row_shows_the_whole_load(tmp_path, networks):
    path = networks / "infeasible_capacity.m"
    table = pm.run_batch([path], tmp_path, workers=1)
    assert table.load[0] == pytest.approx(pm.load_case(path).bus[:, pm.Bus.PD].sum())


HOURS = "timestamp,load_scale\n2031-01-14 00:00,0.8\n2031-01-14 01:00,9\n2031-01-14 02:00,1.1\n"


def test_a_time_series_keeps_each_price_flow_and_output(tmp_path):
    (file := tmp_path / "hours.csv").write_text(HOURS)
    table = pm.run_batch("case9", tmp_path / "out", scenarios=file, workers=1)
    assert table.scenario[2] == "2031-01-14 02:00"
    assert table.status.tolist() == ["optimal", "infeasible", "optimal"]
    case = pm.load_case("case9")
    case.bus[:, [pm.Bus.PD, pm.Bus.QD]] *= 1.1
    alone = pm.solve_opf(case)
    for quantity, owner, expected in (
        ("buses.lmp", "bus 5", alone.buses.lmp[4]),
        ("generators.pg", "gen 2", alone.generators.pg[1]),
        ("branches.pf", "branch 9", alone.branches.pf[8]),
    ):
        found = pm.load_batch(tmp_path / "out", quantity)[owner]
        assert found[1:] == pytest.approx([np.nan, expected], rel=1e-4, nan_ok=True)
    with pytest.raises(ValueError, match=r"one of buses\.lmp"):
        pm.load_batch(tmp_path / "out", "price")
    file.write_text(HOURS.replace("0.8", "0.7"))
    with pytest.raises(ValueError, match="list of scenarios has changed"):
        pm.run_batch("case9", tmp_path / "out", scenarios=file)


def test_readers_and_a_running_batch_leave_each_other_alone(tmp_path):
    seen, readers = [], []

    def look(done, _):
        seen.append(len(pm.load_batch(tmp_path).scenario) - done)
        readers.append(sqlite3.connect(tmp_path / "results.sqlite"))
        readers[-1].execute("BEGIN").execute("SELECT * FROM results")

    for _ in range(2):
        pm.run_batch("case9", tmp_path, outages="generators", workers=1, progress=look)
    assert seen == [0] * 6
    for reader in readers:
        reader.close()


@pytest.mark.skipif(not hasattr(os, "seteuid"), reason="needs POSIX permissions")
@pytest.mark.parametrize("was_killed", [False, True])
def test_a_batch_in_a_read_only_folder_is_read(was_killed):
    with tempfile.TemporaryDirectory() as name:
        source, folder, user = Path(name, "results.sqlite"), Path(name, "copy"), os.geteuid()
        shutil.copy(HERE / "format_1.sqlite", source)
        folder.mkdir()
        with closing(sqlite3.connect(source, isolation_level=None)) as store:
            store.execute("PRAGMA journal_mode = WAL").execute("UPDATE results SET iterations = 77")
            if not was_killed:
                store.close()
            for part in Path(name).glob("results.sqlite*"):
                if not part.name.endswith("shm"):
                    Path(shutil.copy(part, folder)).chmod(0o444)
        Path(name).chmod(0o755)
        folder.chmod(0o555)
        load = pm.load_batch
        try:
            os.seteuid(user or 65534)  # root may write anywhere
            table = load(folder)
        finally:
            os.seteuid(user)
            folder.chmod(0o755)
    assert table.iterations.tolist() == [77, 77]


def test_the_terminal_gives_the_whole_reason_and_says_what_outages_mean(tmp_path, capsys):
    main(["batch", "case9", "--outages", "branches", "--workers", "1", "--out", str(tmp_path)])
    shown = capsys.readouterr().out
    assert all(reason in shown for reason in pm.load_batch(tmp_path).reason)
    assert "dispatched anew" in shown


def test_stored_readings_stay_readable(tmp_path):
    shutil.copy(HERE / "format_1_readings.sqlite", tmp_path / "results.sqlite")
    assert pm.load_batch(tmp_path, "generators.pg")["gen 2"] == pytest.approx([134.32], abs=0.01)
    shutil.copy(HERE / "format_1.sqlite", tmp_path / "results.sqlite")
    with pytest.raises(ValueError, match="kept only its summary"):
        pm.load_batch(tmp_path, "generators.pg")


def stop_at_two(done, _):
    if done == 2:
        raise KeyboardInterrupt


def test_multipliers_are_kept_on_request(tmp_path):
    case = pm.load_case("case9").copy()
    case.branch[6, pm.Branch.RATE_A] = 100
    pm.run_batch(case, tmp_path, scenarios=[1.0], multipliers=True, workers=1, model="dc")
    branches = (
        pm.load_batch(tmp_path, f"branches.{end}")["branch 7"] for end in ("mu_sf", "mu_st")
    )
    # The branch is the only way out for unit 2, so its price is the gap between its two ends.
    prices = pm.load_batch(tmp_path, "buses.lmp")
    assert sum(branches) == pytest.approx(prices["bus 8"] - prices["bus 2"], rel=1e-4)
    assert prices["bus 2"] == pytest.approx([2 * 0.085 * 100 + 1.2], rel=1e-4)
    with pytest.raises(ValueError, match="multipliers are kept with"):
        pm.run_batch(case, tmp_path, multipliers=True)


def test_a_resumed_batch_keeps_what_it_began_with_whatever_the_release(tmp_path):
    options = {"scenarios": [0.7, 0.8, 0.9], "workers": 1, "model": "dc"}
    with pytest.raises(KeyboardInterrupt):
        pm.run_batch("case9", tmp_path, readings=False, progress=stop_at_two, **options)
    released = """'$."the release of nlpipm"', '0.0.1', '$."the option backend"', 'withdrawn'"""
    with closing(sqlite3.connect(tmp_path / "results.sqlite", isolation_level=None)) as store:
        store.execute(f"UPDATE batch SET value = json_set(value, {released}) WHERE name = 'input'")
    with pytest.warns(pm.CaseWarning, match="readings that it began with: none"):
        table = pm.run_batch("case9", tmp_path, **options)
    assert table.load == pytest.approx([220.5, 252, 283.5])
