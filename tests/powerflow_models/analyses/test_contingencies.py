import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import powerflow_models as pm
from powerflow_models import Branch, Bus, Gen
from powerflow_models.cli import main
from powerflow_models.errors import CaseWarning
from powerflow_models.flow_solvers import after_outage, factors
from powerflow_models.testing import assert_network_equations, feasible_cases


@pytest.fixture(scope="module")
def case39():
    return pm.analyse_contingencies("case39", workers=1)


@pytest.mark.parametrize(("name", "every"), [("case118", 9), ("case1354pegase", 400)])
def test_the_flows_are_pandapowers(name, every):
    pytest.importorskip("pandapower")
    from benchmarks.contingencies import agreement

    _, outages, agree, returned, *_ = agreement(name, every)
    assert agree + returned == outages > 0


@settings(max_examples=30)
@given(feasible_cases(), st.sampled_from(["ac", "dc"]), st.data())
def test_an_outage_is_the_power_flow_of_the_case_without_it(case, model, data):
    branches = data.draw(st.lists(st.integers(1, len(case.branch)), max_size=2))
    units = data.draw(st.lists(st.integers(1, len(case.gen)), min_size=not branches, max_size=1))
    outage = {"branch": branches, "generator": units}
    analysis = pm.analyse_contingencies(case, [outage], model=model, q_limits=False)
    (row,), after = analysis.outages.records(), analysis.after(0)
    if row["max_loading"] is None:
        assert row["status"] in ("diverged", "islanded") and not after.success
        return
    assert after.iterations == 0
    lost = case.bus[~after.buses.in_service, Bus.PD].sum()
    assert row["lost_load"] == pytest.approx(lost)
    if model == "ac":
        assert_network_equations(after.case, after)
    case.branch[np.array(branches, int) - 1, Branch.STATUS] = 0
    case.gen[np.array(units, int) - 1, Gen.STATUS] = 0
    case.bus[~after.buses.in_service, Bus.TYPE] = 4
    case.bus[(case.bus[:, Bus.TYPE] == 1) & np.isin(case.bus[:, 0], case.gen[:, 0]), Bus.TYPE] = 2
    fresh = pm.solve_power_flow(case, model=model, distributed_slack=True)
    assert after.branches.pf == pytest.approx(fresh.branches.pf, abs=1e-4)
    assert row["max_loading"] == pytest.approx(fresh.branches.loading.max(), abs=1e-6)


def test_the_base_factors_serve_for_nearly_every_outage(monkeypatch):
    calls = []
    for module, name in ((after_outage, "newton"), (factors, "factorise")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, real=real: calls.append(1) or real(*given))
    assert len(pm.analyse_contingencies("case118", workers=1).outages.status) == 186 + 54
    assert len(calls) < 10


def test_new_factors_give_the_same_answer(case39, monkeypatch):
    monkeypatch.setattr(after_outage, "_MOST_CHANGED_ROWS", 0)
    again = pm.analyse_contingencies("case39", workers=1).outages
    assert again.max_loading == pytest.approx(case39.outages.max_loading, abs=1e-6, nan_ok=True)


def corridor(load=150):
    """Two like lines from a unit to a load, and a spur to 10 MW more."""
    case = pm.load_case("case9")
    case.bus, case.gen, case.branch, case.gencost = (
        case.bus[:3],
        case.gen[:1],
        case.branch[:3],
        None,
    )
    case.bus[1:, Bus.TYPE], case.bus[1:, Bus.PD] = 1, (load, 10)
    case.branch[:, :8] = [[1, 2, 0, 0.1, 0, 100, 0, 0]] * 2 + [[2, 3, 0, 0.1, 0, 0, 0, 0]]
    return case


@pytest.mark.parametrize(
    ("rate_c", "emergency", "limit"),
    [(0, None, 100), (150, None, 150), (170, None, None), (170, 1.2, 120), (0, 1.7, None)],
)
def test_the_rating_after_an_outage(rate_c, emergency, limit):
    case = corridor()
    case.branch[1, Branch.RATE_C], case.branch[:, Branch.ANGMAX] = rate_c, 7  # which lapses
    analysis = pm.analyse_contingencies(case, {"branch": [1]}, model="dc", emergency=emergency)
    (outage,) = analysis.to_dict()["outages"]
    assert outage["max_loading"] == pytest.approx(1.6) and analysis.secure == (limit is None)
    found = [(v["kind"], v["row"], v["limit"], v["base_value"]) for v in outage["violations"]]
    assert found == ([("flow", 1, pytest.approx(limit), pytest.approx(80))] if limit else [])


def test_new_violations_are_told_from_the_base_cases():
    case = corridor(210)
    case.gen[0, Gen.PMAX] = 200
    analysis = pm.analyse_contingencies(case, {"branch": [3, 1]}, model="dc")
    assert {each.kind for each in analysis.violations} == {"flow", "pg_max"}
    outages, passed = analysis.outages, analysis.outage_violations
    assert outages.limits_passed.tolist() == [3, 2] and not outages.newly_passed.any()
    assert outages.limits_violated.tolist() == [3, 2] and not outages.newly_violated.any()
    assert outages.severity == pytest.approx([0, 1.2]) and outages.rank.tolist() == [2, 1]
    assert (passed.outage.tolist(), passed.new.tolist()) == ([1], [False])
    assert "carries 220 MW, above its rating of 100 (already 110" in outages.message[1]


def test_islanding_and_divergence_are_results():
    analysis = pm.analyse_contingencies(corridor(600))
    outages = analysis.outages
    assert analysis.success and not analysis.secure
    assert outages.status.tolist() == ["diverged", "diverged", "islanded", "islanded"]
    assert "does not converge" in outages.message[0] and not analysis.after(0).success
    assert "cuts off bus 3, with 10 MW of load" in outages.message[2]
    assert outages.lost_load == pytest.approx([0, 0, 10, 610])


def test_the_network_runs_on_when_its_reference_is_cut_off():
    analysis = pm.analyse_contingencies("case9", {"branch": [1]})
    after = analysis.after(0)
    assert analysis.secure and analysis.outages.lost_generation[0] == pytest.approx(72, abs=1)
    moved = after.generators.pg[1:] - [163, 85]
    assert moved[0] / moved[1] == pytest.approx(290 / 260)
    assert_network_equations(after.case, after)


def test_a_unit_at_a_pq_bus_holds_the_voltage_that_it_had():
    case = pm.load_case("case9")
    case.bus[2, Bus.TYPE] = 1
    analysis = pm.analyse_contingencies(case, {"branch": [3]})
    assert analysis.buses.vm[2] != pytest.approx(case.gen[2, Gen.VG], abs=1e-4)
    assert analysis.after(0).buses.vm[2] == pytest.approx(analysis.buses.vm[2])


def test_a_base_case_without_a_solution_has_no_outages(tmp_path):
    analysis = pm.analyse_contingencies(corridor(2000))
    assert not analysis.success and not analysis.secure and analysis.to_dict()["outages"] == []
    for suffix in ("csv", "html"):
        analysis.save(tmp_path / f"none.{suffix}")
    assert "the base case has no solution" in (tmp_path / "none.html").read_text()


def test_what_is_already_out_gets_a_warning():
    case = corridor(50)
    case.branch[0, Branch.STATUS] = 0
    with pytest.warns(CaseWarning, match=r"already out of service.*row 1"):
        analysis = pm.analyse_contingencies(case, {"branch": [1]})
    assert analysis.outages.max_loading[0] == pytest.approx(analysis.branches.loading.max())


@pytest.mark.parametrize(
    "bad", [{"emergency": 0}, {"emergency": np.nan}, {"workers": 0}, {"model": "x"}]
)
def test_bad_options_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        pm.analyse_contingencies("case9", **bad)


def test_workers_give_the_same_results(case39):
    seen = []
    spread = pm.analyse_contingencies("case39", workers=2, progress=lambda *done: seen.append(done))
    assert spread.to_dict()["outages"] == case39.to_dict()["outages"]
    assert seen[0] == (0, 56) and seen[-1] == (56, 56)


def test_the_command_reads_its_own_table_of_results(case39, tmp_path, capsys):
    case39.save(table := tmp_path / "all.csv")
    assert main(["contingencies", "case39", "--outages", str(table), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["outages"] == case39.to_dict()["outages"]
    assert main(["contingencies", "case39"]) == 0
    assert case39.outages.description[case39.outages.rank.argmin()] in capsys.readouterr().out


def test_the_report_keeps_a_name_as_text(report, awkward_name):
    page = report(pm.analyse_contingencies(corridor(), [{"branch": 1, "name": awkward_name}]))
    assert any(awkward_name in text for text in page.texts)
    assert not [tag for tag, _ in page.elements if tag in ("img", "b")]
    assert "<img" not in page.trace("loadings", name="Violated")["hovertext"][0]
