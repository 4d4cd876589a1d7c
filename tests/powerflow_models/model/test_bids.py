"""Redispatch, on a network whose answers follow from its one congested corridor."""

import json

import numpy as np
import pytest

import powerflow_models as pm
from powerflow_models import Gen
from powerflow_models.cli import main

HEADER = "generator,schedule,up_price,down_price\n"
BIDS = {"generator": [2, 1], "schedule": [0, 150], "up_price": [50, 30], "down_price": [0, -20]}


def corridor():
    """Two lossless lines of 60 MVA feed 160 MW of load. The third unit has no bid."""
    bus = [
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
        [2, 2, 160, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
    ]
    gen = [[at, pg, 0, 99, -99, 1, 100, 1, 200, 0] for at, pg in ((1, 0), (2, 0), (2, 10))]
    branch = [[1, 2, 0, 0.001, 0, 60, 0, 0, 0, 0, 1, 0, 0]] * 2
    tables = {"bus": bus, "gen": gen, "branch": branch}
    return pm.load_case({"baseMVA": 100.0} | {k: np.array(v, float) for k, v in tables.items()})


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_the_cheapest_moves(model):
    solution = pm.solve_opf(corridor(), bids=BIDS, model=model)
    assert solution.objective == pytest.approx(30 * (50 - 20), rel=1e-4)
    assert solution.generators.move == pytest.approx([-30, 30, 0], abs=1e-2)
    assert solution.generators.move_cost == pytest.approx([-600, 1500, 0], abs=0.1)
    assert solution.buses.lmp == pytest.approx([20, 50], abs=1e-2)
    secure = pm.solve_secure_opf(corridor(), {"branch": [1]}, bids=BIDS, model=model)
    assert secure.objective == pytest.approx(90 * (50 - 20), rel=1e-3)
    assert secure.generators.pg[2] == pytest.approx(10)


def test_the_costs_of_the_case_play_no_part_and_are_kept():
    case = corridor()
    case.gencost = np.array([[2, 0, 0, 2, price, 7] for price in (90, 1, 1, 5, 5, 5)], float)
    solution = pm.Study(case, bids=BIDS | {"up_price": [50, 20]}).solve()
    assert solution.objective == pytest.approx(900, rel=1e-4)
    assert (solution.to_case().gencost == case.gencost).all()


def test_too_few_bids_leave_no_solution():
    solution = pm.solve_opf(corridor(), bids={name: cells[1:] for name, cells in BIDS.items()})
    assert solution.status == "infeasible" and solution.diagnosis.relaxations


def test_the_bid_of_a_unit_that_is_off():
    case = corridor()
    case.gen[2, Gen.STATUS] = 0
    bids = {name: [*cells, 3] for name, cells in BIDS.items()}
    with pytest.warns(pm.CaseWarning, match="out of service are ignored: 3"):
        assert pm.solve_opf(case, bids=bids).generators.move[1] == pytest.approx(40, abs=1e-2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEADER + "4,0,1,1", "no generator 4"),
        (HEADER + "1,0,1,1\n1,0,1,1", "generator 1 is also in row 2"),
        (HEADER + "1,0,10,-11", "must add up to 0 or more"),
        (HEADER + "1,0,,1", "up_price is empty"),
        (HEADER + "1,inf,1,1", "schedule"),
        (HEADER, "no rows"),
        ("generator,schedule,up_price\n1,0,1", "no down_price column"),
    ],
)
def test_bad_bids(tmp_path, text, words):
    (tmp_path / "bids.csv").write_text(text)
    with pytest.raises(pm.CaseError, match=words):
        pm.solve_opf(corridor(), bids=tmp_path / "bids.csv")


def test_bids_do_not_go_with_losses_or_schedules():
    with pytest.raises(ValueError, match="not the losses"):
        pm.solve_opf(corridor(), bids=BIDS, objective="losses")
    with pytest.raises(ValueError, match="one period"):
        pm.solve_schedule("case9", {"load_scale": [1, 1]}, bids=BIDS)


@pytest.mark.parametrize(("command", "moved"), [("solve", "+30.00"), ("secure", "+90.00")])
def test_the_commands(tmp_path, monkeypatch, capsys, read_page, command, moved):
    monkeypatch.chdir(tmp_path)
    pm.save_case(corridor(), "case.m")
    (tmp_path / "bids.csv").write_text(HEADER + "1,150,30,-20\n2,0,50,0\n")
    (tmp_path / "outages.csv").write_text("branch\n1\n")
    more = ["--outages", "outages.csv"] * (command == "secure")
    flags = "--bids bids.csv --model dc --out page.html --out result.json"
    assert main([command, "case.m", *flags.split(), *more]) == 0
    assert f"generator 2 at bus 2: {moved} MW" in capsys.readouterr().out
    assert moved in read_page(tmp_path / "page.html").texts
    found = json.loads((tmp_path / "result.json").read_text())
    assert found["generators"][1]["move"] == pytest.approx(float(moved), abs=1e-2)
    limits = found["binding_limits" if command == "solve" else "binding_outages"]
    assert {limit["kind"] for limit in limits} == {"flow"}
