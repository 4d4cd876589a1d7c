import json
import shutil
import time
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


SWITCHED = {"load": [0.9, 1, 1.1], "gen 2 status": [1, 0, 1], "branch 3 status": [1, 1, 0]}


@pytest.mark.parametrize("options", [{}, {"model": "dc", "soft_limits": True}])
def test_switched_periods_cost_what_their_own_cases_do(options):
    day = pm.solve_schedule("case9", SWITCHED | {"hours": [1, 2, 3]}, **options)
    for period, factor, unit, branch in zip(day.periods, *SWITCHED.values(), strict=True):
        study = pm.Study("case9", **options).scale_load(factor)
        alone = study.set_generator(1, in_service=unit).set_branch(2, in_service=branch).solve()
        assert period.objective == pytest.approx(alone.objective, rel=1e-5)
        assert (period.generators.in_service[1], period.branches.in_service[2]) == (unit, branch)


@pytest.mark.parametrize("rolling", [{}, {"window": 1, "look_ahead": 1}])
def test_a_unit_starts_and_stops_at_any_rate_while_the_others_ramp(rolling):
    stopping = SWITCHED | {"load": [1, 0.8, 1]}
    day = pm.solve_schedule("case9", stopping, ramp=0.05, model="dc", **rolling)
    # Before it stops, it gives the 63 MW by which the load falls, and what the others can take on.
    assert day.dispatch["gen 2"][:2] == pytest.approx([63 + 12.5 + 13.5, 0], abs=1e-3)


def test_a_period_is_a_case_whose_power_flow_is_its_state(tmp_path):
    day = pm.solve_schedule("case9", SWITCHED, storage=UNITS, folder=tmp_path)
    assert day.totals.discharge.max() > 1
    for period in day.periods:
        flow = pm.solve_power_flow(period.to_case())
        assert flow.generators.pg == pytest.approx(period.generators.pg, abs=1e-3)
        assert flow.branches.qf == pytest.approx(period.branches.qf, abs=1e-3)
    saved = pm.load_schedule(tmp_path)
    assert saved.periods[1].generators.in_service.tolist() == [True, False, True]
    with pytest.raises(ValueError, match="keeps no case"):
        saved.periods[0].to_case()


def test_the_time_limit_is_for_all_windows_together(monkeypatch):
    clock, late = time.perf_counter, []
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + sum(late))
    options = {"window": 1, "time_limit": 1000, "progress": lambda *_: late.append(400)}
    day = pm.solve_schedule("case9", LOADS, model="dc", **options)
    assert (day.status, day.windows) == ("time_limit", 3)


def test_ramps_of_the_case_are_named_and_can_be_raised_or_lifted():
    case = pm.load_case("case9").copy()
    case.gen[:, pm.Gen.RAMP_30] = 5
    day = pm.solve_schedule(case, [0.9, 1.2], model="dc")
    assert "RAMP_30 limits 3 of 3 units" in day.message
    assert pm.solve_schedule(case, [0.9, 1.2], model="dc", ramp=False).success
    loads = {"load (MW)": np.array([283.5, 378])}
    for change in day.diagnosis.relaxations:
        if change.kind == "load":
            loads["load (MW)"][change.period] -= change.amount
        else:
            case.gen[change.row, pm.Gen.RAMP_30] = float(str(change).split("RAMP_30 of ")[1])
    assert pm.solve_schedule(case, loads, model="dc").success


@pytest.mark.parametrize("window", [None, 2])
def test_storage_ends_with_its_final_energy(window):
    units = [UNITS[0] | {"final": 45}, UNITS[0] | {"final": 0}, UNITS[0]]
    day = pm.solve_schedule("case9", LOADS, storage=units, model="dc", window=window)
    assert day.array("storage.energy")[-1] == pytest.approx([45, 0, 10], abs=1e-2)
    assert_energy_balances("case9", day, units)


@pytest.mark.parametrize(
    ("loads", "unit"),
    [
        ([50, 110], {"power": 20, "discharge_power": 4}),
        ([50, 110], {"power": 4, "discharge_power": 20}),
        ([100, 110], {"initial": 20}),
        ([100, 100], {"initial": 20, "final": 40}),
        ([20, 20, 60], {"energy": 1, "charge_efficiency": 0.7}),
    ],
)
def test_following_the_advice_makes_a_schedule_solve(loads, unit):
    case, unit = pm.load_case("case9").copy(), {"bus": 5, "power": 50, "energy": 50} | unit
    case.gen[:, [pm.Gen.PMIN, pm.Gen.PMAX]] = [[30, 100], [0, 0], [0, 0]]
    profile = {"load (MW)": np.array(loads, float)}
    first = pm.solve_schedule(case, profile, storage=[unit], model="dc")
    for change in first.diagnosis.relaxations:
        if change.kind == "load":
            profile["load (MW)"][change.period] -= change.amount
        elif change.kind == "storage_end":
            unit["final"] -= change.amount
        elif change.kind.startswith("storage_"):
            unit["discharge_" * ("discharge" in str(change)) + change.kind[8:]] += change.amount
    again = pm.solve_schedule(first.diagnosis.relax(case), profile, storage=[unit], model="dc")
    assert again.success, first.message
