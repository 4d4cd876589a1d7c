import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import powerflow_models as pm
from powerflow_models.cli import main
from powerflow_models.testing.schedules import assert_energy_balances

LOADS = [0.7, 0.8, 1.1, 1.2, 0.9, 0.7, 1.0]
UNITS = [{"bus": 5, "power": 20, "energy": 50, "initial": 10, "charge_efficiency": 0.9}]
OPTIONS = {"storage": UNITS, "ramp": 0.12, "window": 2, "look_ahead": 2}


def test_windows_hand_over_energy_and_output():
    rolled = pm.solve_schedule("case9", LOADS, **OPTIONS)
    assert_energy_balances("case9", rolled, UNITS)
    moves = np.abs(np.diff(rolled.array("generators.pg"), axis=0))
    assert (moves <= 0.12 * np.array([250, 300, 270]) + 1e-3).all()
    whole = pm.solve_schedule("case9", LOADS, storage=UNITS, ramp=0.12)
    farsighted = pm.solve_schedule("case9", LOADS, **OPTIONS | {"look_ahead": 7})
    assert farsighted.objective == pytest.approx(whole.objective, rel=1e-5)
    assert rolled.objective >= whole.objective * (1 - 1e-6)


def test_an_interrupted_schedule_resumes(tmp_path):
    def interrupt(done, _):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pm.solve_schedule("case9", LOADS, folder=tmp_path, progress=interrupt, **OPTIONS)
    assert "4 of 7 periods" in pm.load_schedule(tmp_path).message
    with pytest.raises(ValueError, match="the profile has changed"):
        pm.solve_schedule("case9", LOADS[::-1], folder=tmp_path, **OPTIONS)
    seen = []
    resumed = pm.solve_schedule(
        "case9", LOADS, folder=tmp_path, progress=lambda done, _: seen.append(done), **OPTIONS
    )
    assert seen == [4, 6, 7]
    straight = pm.solve_schedule("case9", LOADS, **OPTIONS)
    assert resumed.array("buses.lmp") == pytest.approx(straight.array("buses.lmp"), rel=1e-5)


def test_a_failed_window_keeps_those_before_it():
    rolled = pm.solve_schedule("case9", [1, 1, 1, 3], window=1, look_ahead=0)
    assert (rolled.status, rolled.diagnosis.relaxations[0].period) == ("infeasible", 3)
    assert [period.status for period in rolled.periods] == ["optimal"] * 3 + ["infeasible"]


def test_format_1_opens(tmp_path):
    shutil.copy(Path(__file__).with_name("schedule_format_1.sqlite"), tmp_path / "schedule.sqlite")
    saved = pm.load_schedule(tmp_path)
    assert saved.totals.load == pytest.approx([315, 315 * 0.8])
    assert saved.periods[0].objective == pytest.approx(5296.69, abs=0.01)  # MATPOWER's case9
    assert len(saved.to_dict()["periods"][1]["branches"]) == 9


def test_the_command_writes_every_format(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    times = pd.date_range("2031-01-14", periods=len(LOADS), freq="30min")
    pd.Series(LOADS, times, name="load_scale").to_csv("day.csv")
    pd.DataFrame(UNITS).to_csv("storage.csv", index=False)
    command = ["schedule", "case9", "--profile", "day.csv", "--storage", "storage.csv"]
    assert main([*command, "--json", "--out", "a.csv", "--out", "a.html", "--out", "a.json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed == json.loads(Path("a.json").read_text())
    periods = printed["periods"]
    assert printed["objective"] == pytest.approx(sum(p["objective"] for p in periods) / 2)
    prices = [period["buses"][4]["lmp"] for period in periods]
    assert list(pd.read_csv("a_prices.csv")["bus 5"]) == pytest.approx(prices)
    assert all(f'id="{n}"' in Path("a.html").read_text("utf-8") for n in ("dispatch", "stored"))
    assert list(pm.solve_schedule("case9", "day.csv").flows.to_pandas().index) == list(times)
    assert main(command) == 0
    assert "2031-01-14 03:00" in capsys.readouterr().out
    assert main([*command, "--ramp", "-1"]) == 2
