"""Loadability and hosting capacity, against closed forms and searches on the plain power flow."""

import csv
import json

import numpy as np
import pytest

import powerflow_models as pm
from powerflow_models import Branch, Bus, Gen
from powerflow_models.cli import main

X = 0.2


def feeder(lines=1, load=100.0, q_max=9999.0, vm_min=0.0, rating=0.0):
    """Lossless lines from a reference at 1 p.u. to a load with a condenser, which is off."""
    bus = [
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
        [2, 2, load, 0, 0, 0, 2, 1, 0, 110, 1, 1.1, vm_min],
    ]
    gen = [
        [1, load, 0, 9999, -9999, 1, 100, 1, 9999, 0],
        [2, 0, 0, q_max, -9999, 1, 100, q_max < 9999, 0, 0],
    ]
    branch = [[1, 2, 0, X, 0, rating, 0, 0, 0, 0, 1, 0, 0]] * lines
    tables = {"bus": bus, "gen": gen, "branch": branch}
    return pm.load_case({"baseMVA": 100.0} | {k: np.array(v, float) for k, v in tables.items()})


@pytest.mark.parametrize(
    ("case", "factor"),
    [("case9", 2.64124), ("case14", 4.06025), ("case118", 3.18710), ("case300", 1.42934)],
)
def test_loadability_agrees_with_a_search_on_pypower(case, factor):
    assert pm.find_loadability(case).objective == pytest.approx(factor, rel=1e-5)


@pytest.mark.parametrize("load", [100.0, 400.0])
def test_the_nose_of_a_line_even_if_the_case_lies_beyond_it(load):
    found = pm.find_loadability(feeder(load=load))
    most = 100 / (2 * X)
    assert (found.objective, found.margin) == pytest.approx((most / load, most - load), rel=1e-5)
    assert found.buses.vm[1] == pytest.approx(0.5**0.5, abs=2e-3)
    assert found.generators.pg[0] == pytest.approx(most, rel=1e-5)
    p, v = found.curve.load / 100, found.curve.vm_2
    assert (p * X) ** 2 == pytest.approx(v**2 - v**4, abs=1e-6)
    assert found.weakest_buses.bus.tolist() == [2]


@pytest.mark.parametrize(
    ("q", "most"),
    [(0.5, (0.25 + 0.5 * X) ** 0.5 / X), (3.5, (1 - (1 - 3.5 * X) ** 2) ** 0.5 / X)],
    ids=["a nose after the limit", "collapse at the limit"],
)
def test_reactive_limits_bring_the_collapse_nearer(q, most):
    case = feeder(q_max=100 * q)
    assert pm.find_loadability(case).objective == pytest.approx(1 / X, rel=1e-5)
    assert pm.find_loadability(case, q_limits=True).objective == pytest.approx(most, rel=1e-4)


@pytest.mark.parametrize("name", ["case14", "case57", "case118"])
def test_no_unit_is_beyond_its_reactive_range_at_the_nose(name):
    found = pm.find_loadability(name, q_limits=True)
    assert [each for each in found.violations if each.kind.startswith("qg")][1:] == []
    beyond = found.case.copy()
    beyond.bus[:, Bus.PD : Bus.QD + 1] *= 1.0002
    beyond.gen[:, Gen.PG] *= 1.0002
    flow = pm.solve_power_flow(beyond, q_limits=True)
    above = flow.buses.vm[flow.generators.bus - 1] - beyond.gen[:, Gen.VG]
    assert found.mismatch < 1e-5
    assert not flow.success or (flow.generators.at_q_limit * above).max() > 1e-6


def test_one_area_is_scaled():
    case = pm.load_case("case30")
    found = pm.find_loadability(case, area=3)
    inside = case.bus[:, Bus.AREA] == 3
    assert found.buses.pd == pytest.approx(case.bus[:, Bus.PD] * found.objective**inside)
    for share, solvable in ((0.999, True), (1.001, False)):
        scaled = case.copy()
        scaled.bus[inside, Bus.PD : Bus.QD + 1] *= share * found.objective
        scaled.gen[inside[case.gen[:, Gen.BUS].astype(int) - 1], Gen.PG] *= share * found.objective
        assert pm.solve_power_flow(scaled).success is solvable
    with pytest.raises(ValueError, match="the areas are 1, 2, 3"):
        pm.find_loadability(case, area=4)


def test_without_load_nothing_collapses():
    found = pm.find_loadability(feeder(load=0.0))
    assert found.status == "unbounded" and found.to_dict()["objective"] is None


@pytest.mark.parametrize(
    ("case", "bus", "generation", "load"),
    [
        ("case9", 5, 311.7778, 162.7669),
        ("case24_ieee_rts", 3, 348.1334, 188.2499),
        ("case_ACTIVSg200", 30, 157.6619, 39.3621),
    ],
)
def test_hosting_agrees_with_a_search_on_pypower(case, bus, generation, load):
    found = [pm.find_hosting_capacity(case, [bus], load=draws).objective for draws in (0, 1)]
    assert found == pytest.approx([generation, load], rel=1e-5)


def carried_at(vm):
    return 100 * vm * (1 - vm**2) ** 0.5 / X


@pytest.mark.parametrize(
    ("limits", "kind", "most"),
    [
        ({}, "collapse", 100 / (2 * X)),
        ({"vm_min": 0.9}, "vm_min", carried_at(0.9)),
        ({"rating": 150}, "flow", 150 * (1 - (1.5 * X) ** 2) ** 0.5),
    ],
)
def test_each_end_of_a_capacity(limits, kind, most):
    table = pm.find_hosting_capacity(feeder(**limits), load=True).capacities
    assert table.kind.tolist() == ["none", kind]
    assert table.capacity == pytest.approx([np.inf, most - 100], rel=1e-5)


def test_a_violated_limit_counts_once_it_is_worse():
    case = feeder(vm_min=0.99)
    before = pm.solve_power_flow(case).buses.vm[1]
    found = pm.find_hosting_capacity(case, [2], load=True)
    assert found.objective == pytest.approx(carried_at(before - 0.01 * 0.11) - 100, rel=1e-4)
    assert "already violated" in found.message and found.violations[0].kind == "vm_min"


def test_the_worst_outage_sets_the_capacity():
    case = feeder(lines=2, vm_min=0.9)
    (row,) = pm.find_hosting_capacity(
        case, [2], load=True, outages={"branch": [2]}
    ).capacities.records()
    assert row["capacity"] == pytest.approx(carried_at(0.9) - 100, rel=1e-5)
    assert row["intact_capacity"] == pytest.approx(2 * carried_at(0.9) - 100, rel=1e-5)
    assert "(row 2)" in row["outage"]
    every = pm.find_hosting_capacity(case, [2], load=True, only="branches")
    assert every.objective == pytest.approx(row["capacity"])
    cut = pm.find_hosting_capacity(feeder(), [2], load=True, outages={"branch": [1]})
    assert cut.capacities.cut_off_by.tolist() == [1]


@pytest.mark.parametrize("load", [False, True])
def test_every_capacity_is_the_first_violation(load):
    case = pm.load_case("case30")
    case.branch[:, Branch.RATE_A] *= 1.2
    table = pm.find_hosting_capacity(case, load=load).capacities
    for row in range(1, 30):
        for share in (0.5, 0.999, 1.001):
            changed = case.copy()
            changed.bus[row, Bus.PD] += share * table.capacity[row] * (1 if load else -1)
            kinds = {each.kind for each in pm.solve_power_flow(changed).violations}
            watched = kinds & {"flow", "vm_min", "vm_max"}
            assert table.kind[row] in watched if share > 1 else not watched


def test_workers_give_the_same_table():
    seen = []
    alone = pm.find_hosting_capacity("case39", progress=lambda *counts: seen.append(counts))
    shared = pm.find_hosting_capacity("case39", workers=2)
    assert list(alone.capacities.records()) == list(shared.capacities.records())
    assert (seen[0], seen[-1]) == ((0, 39), (39, 39))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"buses": [99]}, "bus 99 is not in the case"),
        ({"buses": []}, "one or more bus numbers"),
        ({"buses": "5"}, "one or more bus numbers"),
        ({"emergency": 1.2}, "need outages"),
    ],
)
def test_bad_arguments(given, words):
    with pytest.raises(ValueError, match=words):
        pm.find_hosting_capacity("case9", **given)


def test_a_base_case_without_a_solution(report):
    found = pm.find_hosting_capacity(feeder(load=400.0))
    assert not found.success and found.to_dict()["objective"] is None
    assert "No result" in report(found).texts


def test_the_commands(capsys, tmp_path, read_page):
    page, table = tmp_path / "page.html", tmp_path / "table.csv"
    outputs = ["--out", str(page), "--out", str(table)]
    assert main(["hosting", "case9", "--buses", "5,7", "--load", *outputs]) == 0
    assert "bus 5: 162.77 MW" in capsys.readouterr().out
    assert [row["bus"] for row in csv.DictReader(table.read_text().splitlines())] == ["5", "7"]
    assert "162.77" in read_page(page).texts
    assert main(["loadability", "case9", "--json", *outputs]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["problem"], found["format_version"]) == ("loadability", 1)
    assert found["curve"][-1]["factor"] == found["objective"]
    assert read_page(page).trace("curve", name=f"Bus {found['weakest_buses'][0]['bus']}")
