import pickle

import pytest

import powerflow_models as pm
from nlpipm.backends import choice
from powerflow_models.analyses import backend_choice
from powerflow_models.studies.job import Job
from powerflow_models.studies.resolve import Settings

pytest.importorskip("numba")


def test_only_a_very_large_case_takes_the_compiled_back_end(monkeypatch):
    assert pm.solve_opf("case118").result.backend != "compiled"
    monkeypatch.setattr(backend_choice, "WORTH_LOADING", 118)
    assert pm.solve_opf("case118").result.backend == "compiled"
    assert pm.solve_opf("case118", backend="superlu").result.backend == "superlu"
    assert pm.solve_opf("case118", threads=2).result.backend != "compiled"
    assert pm.solve_opf("case118", model="dc").result.backend != "compiled"
    monkeypatch.setattr(backend_choice, "_has_compiled", lambda: False)
    assert pm.solve_opf("case118").result.backend != "compiled"


def test_a_study_changes_over_once_it_has_done_enough_work(monkeypatch):
    monkeypatch.setattr(backend_choice, "WORTH_LOADING", 3 * 118)
    study = pm.Study("case118")
    solutions = [study.scale_load(level).solve() for level in (0.97, 0.98, 0.99, 1.0)]
    assert [s.result.backend == "compiled" for s in solutions] == [False, False, True, True]
    assert solutions[-1].objective == pytest.approx(129660.69, rel=1e-6)


def test_a_schedule_counts_its_periods_as_solves(monkeypatch):
    monkeypatch.setattr(backend_choice, "WORTH_LOADING", 3 * 57)
    assert pm.solve_schedule("case57", [1, 1], ramp=0.1).backend != "compiled"
    day = pm.solve_schedule("case57", [1, 1, 1], ramp=0.1)
    assert day.backend == "compiled"
    assert day.objective == pytest.approx(3 * 41737.79, rel=1e-6)


def test_a_worker_without_numba_refuses_the_job(monkeypatch):
    packed = pickle.dumps(Job(None, None, Settings.of({"backend": "compiled"}), False, False, None))
    monkeypatch.setattr(choice, "find_spec", lambda name: None)
    with pytest.raises(ValueError, match=r"nlpipm\[fast\]"):
        pickle.loads(packed)
