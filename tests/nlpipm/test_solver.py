"""Options, limits, the history, re-solving, sensitivities and plug-ins."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import nlpipm
from nlpipm.options import METHODS
from problems import hs71
from problems.custom_backend import Eigen
from problems.custom_engine import by_spread

HS71_OPTIMUM = 17.0140173


def projection(total=3.0, cap=0.5):
    """min 500 |x|^2 with 1000 (sum x - total) = 0 and 400 (x0 - cap) <= 0; all three get scaled."""
    return nlpipm.Problem(
        x0=[5.0, 5.0, 5.0],
        objective=lambda x: 500 * x @ x,
        gradient=lambda x: 1000 * x,
        equalities=lambda x: [1000 * (x.sum() - total)],
        equality_jacobian=lambda x: [[1000, 1000, 1000]],
        inequalities=lambda x: [400 * (x[0] - cap)],
        inequality_jacobian=lambda x: [[400, 0, 0]],
        hessian=lambda x, weight, lam, pi: 1000 * weight * np.eye(3),
    )


class Counting(Eigen):
    calls: list[str]

    def analyse(self, upper):
        self.calls.append("analyse")

    def factorise(self, upper):
        self.calls.append("factorise")
        return super().factorise(upper)


@pytest.fixture
def calls():
    Counting.calls = []
    return Counting.calls


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("method", "ipopt"),
        ("backend", "mumps"),
        ("stop", "never"),
        ("tolerance", 0),
        ("tolerance", float("nan")),
        ("tolerance", "1e-6"),
        ("max_iterations", 2.5),
        ("max_iterations", -1),
        ("time_limit", -1),
        ("threads", 0),
        ("boundary_fraction", 1.0),
        ("centrality_max", 0.5),
        ("callback", 3),
    ],
)
def test_a_bad_option_is_named(option, value):
    with pytest.raises(ValueError, match=option):
        nlpipm.solve(hs71.build(), **{option: value})


def test_a_misspelt_option_gets_a_suggestion():
    with pytest.raises(TypeError, match="did you mean 'tolerance'"):
        nlpipm.solve(hs71.build(), tolerence=1e-6)


def test_a_matrix_in_place_of_a_callback_is_named():
    with pytest.raises(TypeError, match="equality_jacobian must be a function"):
        nlpipm.solve(replace(projection(), equality_jacobian=np.ones((1, 3))))


@pytest.mark.parametrize(
    ("options", "status", "iterations"),
    [
        ({"max_iterations": 2}, "iteration_limit", 2),
        ({"time_limit": 0}, "time_limit", 0),
        ({"callback": lambda row, x: row.number == 3}, "stopped", 3),
    ],
)
def test_a_solve_can_be_cut_short(options, status, iterations):
    result = nlpipm.solve(hs71.build(), **options)
    assert (result.status, result.iterations, result.success) == (status, iterations, False)
    assert result.objective == pytest.approx(hs71.build().objective(result.x))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("stop", ["kkt", "paper"])
def test_the_history_and_log_have_a_row_an_iteration(method, stop, capsys):
    result = nlpipm.solve(hs71.build(), method=method, stop=stop, log=True)
    assert result.objective == pytest.approx(HS71_OPTIMUM, rel=1e-5)
    assert [row.number for row in result.history] == list(range(1, result.iterations + 1))
    assert result.history[-1].objective == pytest.approx(result.objective)
    assert len(capsys.readouterr().err.splitlines()) == result.iterations + 1
    most = {"pd": 0, "pc": 1, "mcc": 6, "wmcc": 6}[method]
    assert min(most, 1) <= max(len(row.corrections) for row in result.history) <= most


@pytest.mark.parametrize("method", METHODS)
def test_one_analysis_and_one_factorisation_an_iteration(method, calls):
    with nlpipm.Solver(method=method, backend=Counting) as solver:
        iterations = sum(solver.solve(projection(total)).iterations for total in (3, 4))
    assert calls.count("analyse") == 1
    assert calls.count("factorise") == iterations + 2  # each start fits its multipliers


def test_a_solver_follows_a_change_of_structure():
    with nlpipm.Solver() as solver:
        for _ in range(2):
            assert solver.solve(projection()).x == pytest.approx([0.5, 1.25, 1.25])
            assert solver.solve(hs71.build()).objective == pytest.approx(HS71_OPTIMUM)


def test_a_warm_start_saves_iterations():
    earlier, moved = nlpipm.solve(projection(), method="pd"), projection(total=3.02)
    warm = nlpipm.solve(moved, method="pd", warm_start=earlier)
    assert warm.x == pytest.approx([0.5, 1.26, 1.26])
    assert warm.iterations < nlpipm.solve(moved, method="pd").iterations


def test_sensitivities_match_the_closed_form():
    # x = (cap, r, r) with r = (total - cap) / 2; lam = -r; pi = 2.5 (r - cap).
    with nlpipm.Solver() as solver:
        solver.solve(projection())
        by_total = solver.sensitivity(equalities=[1000])
        by_cap = solver.sensitivity(inequalities=[400])
    assert np.hstack(by_total) == pytest.approx([0, 0.5, 0.5, -0.5, 1.25, 1250], abs=1e-4)
    assert np.hstack(by_cap) == pytest.approx([1, -0.5, -0.5, 0.5, -3.75, -750], abs=1e-4)


def test_a_sensitivity_that_would_be_wrong_is_refused():
    with nlpipm.Solver() as solver:
        with pytest.raises(ValueError, match="succeeded"):
            solver.sensitivity(equalities=[1])
        solver.solve(replace(projection(), hessian=None))
        with pytest.raises(ValueError, match="hessian"):
            solver.sensitivity(equalities=[1])


@pytest.mark.parametrize("plug_in", [{"method": by_spread}, {"backend": Eigen}])
def test_plug_ins(plug_in):
    result = nlpipm.solve(hs71.build(), **plug_in)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(HS71_OPTIMUM)


def test_the_engine_imports_neither_the_models_nor_an_extra():
    heavy = "{'powerflow_models', 'jax', 'hypothesis', 'scipy.optimize'}"
    script = f"import sys, nlpipm; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
