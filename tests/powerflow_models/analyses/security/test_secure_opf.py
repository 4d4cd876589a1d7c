"""Against Ipopt and HiGHS on models that write out every outage, and against differences."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import powerflow_models as pm
from powerflow_models import Branch, Bus, Gen
from powerflow_models.analyses.security import search
from powerflow_models.cli import main
from powerflow_models.testing import assert_network_equations, assert_secure, assert_within_limits

OUTAGES = Path(__file__).parents[4] / "problems" / "outages"
CASE57, LIST57, IPOPT57 = "pglib_opf_case57_ieee", OUTAGES / "case57_ieee.csv", 38760.6139
CASE118, LIST118, IPOPT118 = "pglib_opf_case118_ieee", OUTAGES / "case118_ieee.csv", 105358.7365
RING = [{"branch": row} for row in (2, 3, 5, 6, 8, 9)]  # of case9


def strained(rating=140):
    """case9 with one cheap unit, whose output a single line must carry once the ring opens."""
    case = pm.load_case("case9")
    case.branch[[1, 2, 4, 5, 7, 8], Branch.RATE_C] = rating
    case.bus[:, Bus.QD] *= 0.3
    case.gencost[1, 4] = 0.02
    return case


@pytest.fixture
def only_estimates(monkeypatch):
    monkeypatch.setattr(search, "EXPLICIT_AT_ONCE", 0)
    monkeypatch.setattr(search, "EXPLICIT_AT_MOST", 0)


@pytest.mark.parametrize(
    ("name", "redispatch", "ipopt"),
    [
        ("case57_ieee", 0, IPOPT57),
        ("case118_ieee", 0, IPOPT118),
        ("case118_ieee", 0.05, 99162.1703),
    ],
)
def test_the_cost_is_ipopts(name, redispatch, ipopt):
    case = pm.load_case(f"pglib_opf_{name}")
    found = pm.solve_secure_opf(case, OUTAGES / f"{name}.csv", emergency=1.3, redispatch=redispatch)
    assert (found.status, found.secure) == ("optimal", True)
    assert found.objective == pytest.approx(ipopt, rel=1e-4)
    assert found.premium == pytest.approx(ipopt - pm.solve_opf(case).objective, abs=1e-4 * ipopt)
    assert found.outages.max_loading.max() <= 1.3 + 1e-5
    assert_network_equations(case, found)
    assert_within_limits(case, found)
    assert_secure(found)


def test_outages_that_bind_on_estimates_are_then_stated(monkeypatch):
    monkeypatch.setattr(search, "EXPLICIT_AT_ONCE", 0)
    found = pm.solve_secure_opf(CASE57, LIST57, emergency=1.3)
    assert found.status == "optimal"
    assert found.objective == pytest.approx(IPOPT57, rel=1e-4)


def test_estimates_alone_come_near_and_say_so(only_estimates):
    found = pm.solve_secure_opf(CASE118, LIST118, emergency=1.3)
    assert found.status == "acceptable" and "only estimated" in found.message
    assert IPOPT118 < found.objective < 1.002 * IPOPT118
    assert_secure(found)


def test_outages_too_many_to_state_are_redispatched_one_by_one(only_estimates):
    case = strained()
    preventive = pm.solve_secure_opf(case, RING, model="dc")
    found = pm.solve_secure_opf(case, RING, model="dc", redispatch=0.02)
    assert found.secure and found.premium < 0.97 * preventive.premium
    assert_secure(found)


def test_a_dispatch_dearer_than_the_penalty_is_still_found(monkeypatch):
    monkeypatch.setattr("powerflow_models.model.security.problem.PENALTY", 30.0)
    monkeypatch.setattr("powerflow_models.analyses.security.dispatcher._HARD_TRY", 0)
    found = pm.solve_secure_opf(CASE57, LIST57, emergency=1.3)
    assert found.secure and found.objective == pytest.approx(IPOPT57, rel=1e-4)


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_nodal_price_includes_the_outages(model):
    def solve(extra):
        case = strained()
        case.bus[6, Bus.PD] += extra
        return pm.solve_secure_opf(case, RING, model=model, tolerance=1e-8)

    found, slope = solve(0), (solve(0.05).objective - solve(-0.05).objective) / 0.1
    assert found.secure and found.premium > 100
    assert found.buses.lmp[6] == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_shadow_price_is_what_a_higher_rating_saves(model):
    def solve(extra):
        return pm.solve_secure_opf(strained(140 + extra), RING, model=model, tolerance=1e-8)

    found, saving = solve(0), (solve(-0.05).objective - solve(0.05).objective) / 0.1
    binding = found.binding_outages
    assert found.secure and saving > 1
    assert binding.price[binding.kind == "flow"].sum() == pytest.approx(saving, rel=1e-3)
    assert set(np.flatnonzero(found.outages.shadow_price)) == set(binding.outage)


def written_out(case, outages, emergency, redispatch):
    """The least DC cost, with each state's angles, imbalance and moves as variables."""
    buses, units, states = len(case.bus), len(case.gen), [{}, *outages]
    ends = case.branch[:, :2].astype(int) - 1
    across = np.eye(buses)[ends[:, 0]] - np.eye(buses)[ends[:, 1]]
    reactance = case.branch[:, Branch.X] * np.where(tap := case.branch[:, Branch.TAP], tap, 1)
    at, (low, high) = np.eye(buses)[case.gen[:, 0].astype(int) - 1], case.gen[:, [9, 8]].T
    width = buses + 1 + units
    x = np.eye(units + width * len(states))
    equal, below = [], []
    for number, lost in enumerate(states):
        va, imbalance, move = np.split(x[units + width * number :][:width], [buses, buses + 1])
        closed = np.arange(len(ends)) + 1 != lost.get("branch")
        running = np.arange(units) + 1 != lost.get("generator")
        span = (high - low) * running * bool(lost)
        pg = running[:, None] * (x[:units] + move) + np.outer(span, imbalance)
        flow = (closed / reactance)[:, None] * across @ va
        rating = case.branch[:, Branch.RATE_A] * (emergency if lost else 1)
        equal.append((at.T @ pg - across.T @ flow, case.bus[:, Bus.PD]))
        below += [(flow, rating), (-flow, rating), (pg, high * running), (-pg, -low * running)]
        below += [(move, redispatch * span), (-move, redispatch * span)]
    rows = (np.concatenate(part) for block in (below, equal) for part in zip(*block, strict=True))
    return linprog(case.gencost[:, 5] @ x[:units], *rows, bounds=(None, None)).fun


@pytest.mark.parametrize("redispatch", [0, 0.03])
def test_the_dc_cost_is_that_of_the_model_written_out(redispatch):
    case = pm.load_case(CASE57)
    outages = [{"branch": row} for row in (1, 7, 8, 10, 11, 15, 22, 41)] + [{"generator": 3}]
    found = pm.solve_secure_opf(case, outages, emergency=1.1, redispatch=redispatch, model="dc")
    assert found.status == "optimal" and found.premium > 100
    assert found.objective == pytest.approx(written_out(case, outages, 1.1, redispatch), rel=1e-6)
    assert_secure(found)


def test_the_least_violation_is_named_priced_and_saved(tmp_path, capsys):
    """Either line to bus 9 alone must carry its 125 MW, whatever the dispatch."""
    case = pm.load_case("case9")
    case.branch[[7, 8], Branch.RATE_C] = 115, 120
    pm.save_case(case, tmp_path / "tight.m")
    (tmp_path / "ring.csv").write_text("branch,generator\n2,\n8,\n9,\n")
    common = ["--outages", str(tmp_path / "ring.csv"), "--model", "dc", "--json"]
    files = [f"--out={tmp_path / name}" for name in ("out.m", "out.csv")]
    assert main(["secure", str(tmp_path / "tight.m"), *common, *files]) == 1
    found = json.loads(capsys.readouterr().out)
    assert (found["status"], found["secure"]) == ("infeasible", False)
    assert found["violation"] == pytest.approx(5 + 10, abs=1e-3)
    assert "violates the limits least" in found["message"] and "(row 9)" in found["message"]
    assert [row["status"] for row in found["outages"]] == ["secure", "violated", "violated"]
    ((passed,),) = [row["violations"] for row in found["outages"] if row["branch"] == 9]
    assert (passed["kind"], passed["row"], round(passed["amount"], 3)) == ("flow", 7, 10)
    assert all(bus["lmp"] is not None for bus in found["buses"])
    assert "shadow_price" in (tmp_path / "out.csv").read_text()

    main(["contingencies", str(tmp_path / "out.m"), *common])
    again = json.loads(capsys.readouterr().out)["outages"]
    expected = [row["max_loading"] for row in found["outages"]]
    assert [row["max_loading"] for row in again] == pytest.approx(expected, abs=1e-6)


def test_the_command_says_what_security_costs(capsys):
    assert main(["secure", CASE57, "--outages", str(LIST57), "--emergency", "1.3"]) == 0
    text = capsys.readouterr().out
    assert ": secure (optimal)" in text and "Premium          1,171." in text
    assert "Binding outages" in text


def test_cutting_off_a_unit_is_survived_but_cutting_off_load_is_not():
    case = pm.load_case("case9")
    assert pm.solve_secure_opf(case, [{"branch": 4}]).status == "optimal"
    case.bus[2, Bus.PD] = 10
    found = pm.solve_secure_opf(case, [{"branch": 4}])
    assert (found.status, found.violation, found.remaining) == ("infeasible", 0, [0])
    assert "cuts off load" in found.message


def test_an_outage_without_a_state_at_the_plain_optimum_gets_one():
    """The cheap unit is at the far end of two lines, and one alone cannot carry its output."""
    case = pm.load_case("case9")
    case.branch = np.vstack([case.branch, case.branch[6]])
    case.branch[[6, 9], Branch.X], case.branch[:, Branch.RATE_A : Branch.TAP] = 0.6, 0
    case.gencost[1, 4:6] = 0, 1
    saved = pm.solve_opf(case).to_case()
    assert pm.analyse_contingencies(saved, [{"branch": 7}]).outages.status[0] == "diverged"
    found = pm.solve_secure_opf(case, [{"branch": 7}])
    assert found.outages.status[0] != "diverged" and found.premium > 0


def test_a_base_case_without_a_solution_keeps_its_diagnosis(networks, tmp_path, capsys):
    assert main(["secure", str(networks / "infeasible_line.m"), "--json"]) == 1
    found = json.loads(capsys.readouterr().out)
    assert (found["status"], found["objective"], found["outages"]) == ("infeasible", None, [])
    assert found["diagnosis"]["relaxations"] and not found["secure"]


def test_a_time_limit_ends_the_search_with_its_best():
    def slow(done, total):
        clock[0] += 1e3

    clock = [0.0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("time.perf_counter", lambda: clock[0])
        found = pm.solve_secure_opf(CASE57, LIST57, emergency=1.3, time_limit=10, progress=slow)
    assert found.status == "time_limit" and not found.secure
    assert found.objective == found.plain_objective and found.to_case().gen[:, Gen.PG].any()


@pytest.mark.parametrize("share", [-0.1, np.nan, np.inf, "5%"])
def test_a_bad_share_is_refused(share):
    with pytest.raises(ValueError, match="redispatch must be a share"):
        pm.solve_secure_opf("case9", redispatch=share)


def test_the_report_keeps_names_as_text(report, awkward_name):
    case = strained()
    case.name = awkward_name
    found = pm.solve_secure_opf(case, [{"branch": 8, "name": awkward_name}], model="dc")
    page = report(found)
    assert found.secure and {"Premium", "Binding outages", awkward_name} <= set(page.texts)
    assert "img" not in {tag for tag, _ in page.elements}
