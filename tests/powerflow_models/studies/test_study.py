import json
from dataclasses import replace

import numpy as np
import pytest

import nlpipm
import powerflow_models as pm
from powerflow_models.cli import main

CHANGES = {
    "load": (lambda s: s.set_bus(59, pd=290), "bus", (58, pm.Bus.PD), 290),
    "voltage": (lambda s: s.set_bus([9], vmax=1.04), "bus", (8, pm.Bus.VMAX), 1.04),
    "limit": (lambda s: s.set_generator(4, pmax=380), "gen", (4, pm.Gen.PMAX), 380),
    "unit off": (lambda s: s.set_generator(5, in_service=False), "gen", (5, pm.Gen.STATUS), 0),
    "line off": (lambda s: s.set_branch(20, in_service=0), "branch", (20, pm.Branch.STATUS), 0),
    "rating": (lambda s: s.set_branch(7, rate_a=280), "branch", (7, pm.Branch.RATE_A), 280),
    "cost": (
        lambda s: s.set_cost(4, quadratic=0.02, linear=21),
        "gencost",
        (4, slice(4, 7)),
        [0.02, 21, 0],
    ),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_gives_the_cold_answer_in_fewer_iterations(name):
    change, table, cells, value = CHANGES[name]
    study = pm.Study("case118")
    first, edited = study.solve(), pm.load_case("case118")
    getattr(edited, table)[cells] = value
    warm, cold = change(study).solve(), pm.solve_opf(edited)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-6)
    assert warm.objective != pytest.approx(first.objective, rel=1e-6)
    assert warm.iterations < cold.iterations
    assert study.reset().solve().objective == pytest.approx(first.objective, rel=1e-6)


def test_load_levels_of_a_large_case_match_cold_solves():
    study = pm.Study("case2383wp")
    study.solve()
    for level in (0.99, 0.97, 0.975):
        warm, cold = study.scale_load(level).solve(), pm.solve_opf(study.case)
        assert warm.objective == pytest.approx(cold.objective, rel=1e-6)
        assert warm.buses.pd.sum() == pytest.approx(24558.38 * level)
        assert warm.iterations < cold.iterations
        assert warm.branches.loading.max() <= 1 + 1e-5


def test_a_limit_that_was_left_out_still_holds(monkeypatch):
    monkeypatch.setattr("nlpipm.evaluation.lazy_problem.WATCHED", -1.0)  # even those that bind
    study = pm.Study("case2383wp")
    study.scale_load(0.99).solve()
    warm = study.scale_load(1).solve()
    assert warm.objective == pytest.approx(1868170.49, rel=1e-6)
    assert warm.branches.loading.max() == pytest.approx(1, abs=1e-5)
    assert [row.number for row in warm.history] == list(range(1, warm.iterations + 1))


@pytest.mark.parametrize("name", ["piecewise", "dcline", "angle_limits", "two_islands_base40"])
@pytest.mark.parametrize("soft", [False, True])
def test_every_kind_of_model_is_carried_over(networks, name, soft):
    study = pm.Study(networks / f"{name}.m", soft_limits=soft)
    study.solve()
    assert study.solve().iterations <= 2
    for row in range(len(study.case.gen)):
        warm = study.reset().set_generator(row, in_service=False).solve()
        cold = pm.solve_opf(study.case, soft_limits=soft)
        assert warm.success == cold.success
        assert warm.objective == pytest.approx(cold.objective, rel=1e-5, nan_ok=True)


def test_a_hopeless_warm_start_falls_back_and_counts_its_iterations():
    cold = pm.solve_opf("case300")
    x = cold.result.x + np.random.default_rng(0).normal(0, 2, len(cold.result.x))
    warm = nlpipm.solve(cold.problem, warm_start=replace(cold.result, x=x), tolerance=1e-6)
    assert warm.iterations > cold.iterations
    assert [row.objective for row in warm.history[-cold.iterations :]] == pytest.approx(
        [row.objective for row in cold.history]
    )


def test_an_infeasible_step_does_not_spoil_the_next():
    study = pm.Study("case9")
    first = study.solve()
    assert study.scale_load(10).solve().status == "infeasible"
    again = study.scale_load(1).solve()
    assert again.objective == pytest.approx(5296.6862, rel=1e-6)
    assert again.iterations < first.iterations


def test_a_refused_change_changes_nothing():
    case = pm.load_case("case9")
    study = pm.Study(case)
    with pytest.raises(ValueError, match="no bus 10"):
        study.set_bus([5, 10], pd=1)
    with pytest.raises(ValueError, match="no gen row 3"):
        study.set_generator(3, pmax=1)
    with pytest.raises(ValueError, match="qd must be one number"):
        study.set_bus(5, pd=1, qd=[1, 2])
    assert np.array_equal(study.case.bus, case.bus)
    study.set_bus(5, pd=1)
    assert case.bus[4, pm.Bus.PD] == 90


@pytest.mark.parametrize("suffix", ["json", "m", "mat"])
def test_the_command_starts_from_a_saved_solution(tmp_path, capsys, suffix):
    cold = pm.solve_opf("case30")
    cold.save(saved := tmp_path / f"saved.{suffix}")
    assert main(["solve", "case30", "--warm-start", str(saved), "--json"]) == 0
    warm = json.loads(capsys.readouterr().out)
    assert warm["objective"] == pytest.approx(576.8923, rel=1e-6)
    assert warm["iterations"] <= 2
    assert pm.solve_opf("case30", warm_start=saved).iterations <= 2


@pytest.mark.parametrize(
    ("content", "words"),
    [(None, "another network"), ("{", "not a solution"), ("[1]", "not a solution")],
)
def test_a_wrong_warm_start_is_refused_in_one_line(tmp_path, capsys, content, words):
    pm.solve_opf("case9").save(saved := tmp_path / "saved.json")
    if content:
        saved.write_text(content)
    assert main(["solve", "case118", "--warm-start", str(saved)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
