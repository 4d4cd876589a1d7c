"""The governor rule, against closed forms on lossless networks."""

import json

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import powerflow_models as pm
from powerflow_models import Branch, Bus, Gen
from powerflow_models.cli import main
from powerflow_models.testing import assert_secure, assert_units_stop, feasible_cases

MODELS = pytest.mark.parametrize("model", ["ac", "dc"])
GOVERNOR = {"response": "governor"}
LAST_UNIT = [{"generator": 3}]


def grid(outputs, most, prices=(10, 20, 30), lines=((1, 2), (2, 3), (3, 4), (4, 1)), loads=None):
    """Units at buses 1 to 3, and by default all the load at bus 4."""
    loads = loads or [0, 0, 0, sum(outputs)]
    kinds = [3, 2, 2] + [1] * (len(loads) - 3)
    bus = [
        [n + 1, kinds[n], load, 0, 0, 0, 1, 1, 0, 220, 1, 1.1, 0.9] for n, load in enumerate(loads)
    ]
    gen = np.zeros((3, 21))
    gen[:, [Gen.BUS, Gen.PG, Gen.PMAX]] = np.transpose([[1, 2, 3], outputs, most])
    gen[:, [Gen.QMAX, Gen.QMIN, Gen.VG, Gen.MBASE, Gen.STATUS]] = 150, -150, 1, 100, 1
    branch = [[*ends, 0, 0.04, 0, 0, 0, 0, 0, 0, 1, -360, 360] for ends in lines]
    costs = [[2, 0, 0, 2, price, 0] for price in prices]
    return pm.load_case(
        {"baseMVA": 100, "bus": bus, "gen": gen, "branch": branch, "gencost": costs}
    )


def outputs_after(case, **options):
    return pm.analyse_contingencies(case, LAST_UNIT, **GOVERNOR | options).after(0).generators.pg


@MODELS
@pytest.mark.parametrize(
    ("before", "after"),
    [([50, 50, 40], [80, 60, 0]), ([50, 95, 40], [85, 100, 0]), ([50, 110, 40], [90, 110, 0])],
)
def test_a_unit_takes_its_share_until_it_stops(model, before, after):
    assert outputs_after(grid(before, [300, 100, 50]), model=model) == pytest.approx(
        after, abs=1e-4
    )


@MODELS
def test_a_power_flow_stops_units_at_pmin(model):
    case = grid([100, 50, 5], [200, 100, 100], loads=[0, 0, 0, 120])
    flow = pm.solve_power_flow(case, model=model, **GOVERNOR)
    assert flow.generators.pg == pytest.approx([80, 40, 0], abs=1e-4)
    assert flow.to_dict()["response"] == "governor" and not flow.violations


def test_weights_come_from_a_table_or_else_from_the_case(tmp_path):
    case = grid([50, 50, 40], [300, 100, 50])
    case.gen[:, Gen.APF] = 1, 3, 0
    assert outputs_after(case) == pytest.approx([60, 80, 0], abs=1e-4)
    (table := tmp_path / "weights.csv").write_text("generator,weight\n1,2\n2,2\n")
    for response in ("governor", "proportional"):
        found = outputs_after(case, weights=table, response=response)
        assert found == pytest.approx([70, 70, 0], abs=1e-4)
    assert "slack_weights" not in case.fields


@MODELS
@pytest.mark.parametrize(
    ("responder", "lack", "outputs"), [(2, 25, [50, 100, 0]), (3, 40, [50, 85, 0])]
)
def test_what_the_responding_units_cannot_give_is_a_shortfall(model, responder, lack, outputs):
    weights = [{"generator": responder, "weight": 1}]
    case = grid([50, 85, 40], [300, 100, 50])
    found = pm.analyse_contingencies(case, LAST_UNIT, weights=weights, model=model, **GOVERNOR)
    assert list(found.outage_violations.kind) == ["shortfall"] and found.outages.survivable[0]
    assert found.outage_violations.amount == pytest.approx([lack])
    assert found.after(0).generators.pg == pytest.approx(outputs, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"response": "droop"}, "one of proportional, governor"),
        ({"weights": [{"generator": 1, "weight": -1}]}, "cannot be below 0"),
        ({"weights": [{"generator": 1, "weight": 0}]}, "no generator has a weight"),
        ({"only": "kv>high"}, "is no rule"),
        ({"only": "lines,generators"}, "no outage meets"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        pm.analyse_contingencies(grid([50, 50, 40], [300, 100, 50]), **options)


def test_the_summary_names_the_flag_where_a_unit_is_pushed_past_a_limit(tmp_path, capsys):
    pm.save_case(grid([50, 95, 40], [300, 100, 50]), path := tmp_path / "grid.m")
    for flags, is_named in (([], True), (["--response", "governor"], False)):
        assert main(["contingencies", str(path), "--only", "units,mw<60", *flags]) == 0
        assert ("--response governor" in capsys.readouterr().out) is is_named


@settings(max_examples=20)
@given(feasible_cases(max_buses=5), st.sampled_from(["ac", "dc"]))
def test_no_unit_ends_further_beyond_a_limit_than_it_began(case, model):
    analysis = pm.analyse_contingencies(case, model=model, **GOVERNOR)
    assume(analysis.success)
    assert_units_stop(analysis)


def test_the_kit_finds_a_unit_that_the_proportional_rule_pushes_too_far():
    with pytest.raises(AssertionError, match=r"generators \[2\]"):
        assert_units_stop(pm.analyse_contingencies(grid([50, 95, 40], [300, 100, 50]), LAST_UNIT))


@MODELS
def test_an_optimum_that_survives_costs_no_premium(model):
    case = grid([0, 0, 140], [300, 100, 40], prices=(30, 0, 10))
    found = pm.solve_secure_opf(case, LAST_UNIT, model=model, **GOVERNOR)
    assert found.secure and found.premium == 0 and found.objective == pytest.approx(400, abs=1e-2)


@MODELS
def test_a_secure_dispatch_keeps_the_reserve_on_the_units_that_respond(model, tmp_path):
    """Unit 2 alone responds, so it and unit 3 together may give no more than its 100 MW."""
    case, weights = (
        grid([0, 0, 160], [300, 100, 40], (30, 20, 10)),
        {"generator": [2], "weight": [1]},
    )
    found = pm.solve_secure_opf(case, LAST_UNIT, model=model, weights=weights, **GOVERNOR)
    assert found.generators.pg == pytest.approx([60, 60, 40], abs=1e-2)
    assert list(found.binding_outages.kind) == ["shortfall"]
    assert found.binding_outages.price == pytest.approx([30 - 20], rel=1e-3)
    assert_secure(found)
    found.save(tmp_path / "saved.m")
    assert outputs_after(tmp_path / "saved.m", model=model) == pytest.approx([60, 100, 0], abs=1e-2)


def test_a_secure_dispatch_lets_a_small_unit_reach_its_reactive_limit():
    """Holding its voltage after the outage would take far more than its 1 MVAr."""
    case = grid([0, 0, 100], [300, 10, 10], lines=[(1, 2), (1, 2), (2, 3), (3, 4), (3, 4)])
    case.gen[1:, [Gen.QMIN, Gen.QMAX]], case.bus[3, Bus.QD] = (-1, 1), 30
    case.branch[:, Branch.RATE_A] = 200, 200, 200, 100, 100
    case.branch[3:, Branch.RATE_C] = 200
    case.bus[:, Bus.VMIN] = 0.99
    outages = [{"branch": 1}, {"branch": 4}]
    found = pm.solve_secure_opf(case, outages, **GOVERNOR)
    assert found.secure and found.objective == pytest.approx(100 * 10, rel=1e-5)
    assert_secure(found)
    assert not pm.solve_secure_opf(case, outages).secure


def test_outages_that_no_dispatch_survives_are_reported_apart(tmp_path, capsys):
    """Bus 5 hangs on branch 5, and without unit 1 the others cannot meet the load."""
    lines = [(1, 2), (2, 3), (3, 4), (4, 1), (4, 5)]
    case = grid([160, 0, 0], [300, 100, 50], lines=lines, loads=[0, 0, 0, 150, 10])
    found = pm.solve_secure_opf(case, **GOVERNOR)
    assert np.flatnonzero(~found.outages.survivable).tolist() == [4, 5]
    assert found.rest_secure and not found.secure and found.premium == 0
    assert "of the other 6, this one survives 6" in found.message
    found.save(path := tmp_path / "solved.m")
    main(["contingencies", str(path), "--response", "governor", "--json"])
    document = json.loads(capsys.readouterr().out)
    assert document["rest_secure"] and not document["secure"]


@pytest.mark.parametrize(
    ("only", "branches", "units"),
    [
        ("branches", [1, 2, 3, 4, 5, 6], []),
        ("lines, connected", [1, 2, 3, 4], []),
        ("transformers", [5], []),
        ("kv<220", [5, 6], []),
        (["area=2+3", "MW >= 100"], [2], [2]),
        ("generators,mw>50", [], [1, 2]),
    ],
)
def test_rules_choose_the_outages(only, branches, units):
    lines = [(1, 2), (2, 3), (3, 4), (4, 1), (4, 5), (5, 6)]
    case = grid([60, 0, 0], [300, 100, 50], lines=lines, loads=[0, 0, 0, 50, 5, 5])
    case.bus[4:, Bus.BASE_KV], case.bus[1, Bus.AREA] = 110, 2
    case.branch[:2, Branch.RATE_A] = 99, 100
    found = pm.analyse_contingencies(case, only=only, model="dc").outages
    assert [*filter(None, found.branch)] == branches and [*filter(None, found.generator)] == units


def test_a_rule_filters_a_list_by_all_that_each_outage_loses():
    outages = [{"branch": [1, 3]}, {"branch": 1, "generator": 2}, {"branch": 2}]
    found = pm.analyse_contingencies(
        grid([60, 0, 0], [300, 100, 50]), outages, only="connected,lines"
    )
    assert list(found.outages.branch) == [2]


def test_every_period_of_a_schedule_is_analysed(tmp_path, capsys):
    """Without one of the two lines from the cheap unit, the other carries the whole load."""
    case = grid([100, 0, 0], [300, 100, 50])
    case.branch[:, Branch.RATE_A] = 125
    pm.save_case(case, path := tmp_path / "grid.m")
    (profile := tmp_path / "day.csv").write_text("period,load_scale\n1,1\n2,1.5\n")
    schedule = pm.solve_schedule(case, profile, model="dc")
    found = pm.analyse_schedule_contingencies(schedule, only="branches", **GOVERNOR)
    assert found.array("max_loading") == pytest.approx(np.outer([0.8, 1.2], np.ones(4)), abs=1e-5)
    assert list(found.over_time()["branch 4"]) == ["secure", "violated"]
    assert list(found.periods.not_survived) == [0, 4] and schedule.contingencies is None
    flags = ["--profile", str(profile), "--model", "dc", "--contingencies", "--only", "lines"]
    outputs = [word for name in ("day.html", "out.csv") for word in ("--out", str(tmp_path / name))]
    assert main(["schedule", str(path), *flags, *outputs, "--json"]) == 0
    document = json.loads(capsys.readouterr().out)["contingencies"]
    assert document["status"] == [["secure"] * 4, ["violated"] * 4]
    assert '"type":"heatmap"' in (tmp_path / "day.html").read_text("utf-8")
    assert "violated" in (tmp_path / "out_outage_status.csv").read_text()
    calm = pm.analyse_schedule_contingencies(schedule, only="branches", emergency=2, **GOVERNOR)
    calm.save(page := tmp_path / "calm.html")
    assert "<dt>Secure periods</dt><dd>2</dd>" in page.read_text("utf-8")
    assert "No outage adds a violation" in page.read_text("utf-8")


@MODELS
def test_a_secure_dispatch_takes_a_unit_off_the_limit_at_which_it_began(model):
    """Without branch 1, the cheap unit 2 has one way out, of 60 MW. Unit 1 must leave its Pmin."""
    case = grid([0, 0, 150], [140, 220, 0], prices=(20, 10, 30))
    case.gen[:2, Gen.PMIN], case.branch[1, Branch.RATE_C] = 10, 60
    found = pm.solve_secure_opf(case, [{"branch": 1}], model=model, **GOVERNOR)
    assert found.secure and found.generators.pg == pytest.approx([90, 60, 0], abs=0.02)
