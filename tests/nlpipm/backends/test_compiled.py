"""What the compiled back end does by itself, and what it hands over."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

import powerflow_models as pm
from problems.custom_backend import Eigen

pytest.importorskip("numba")
from nlpipm.backends.compiled import plan
from nlpipm.backends.compiled.backend import Compiled


def never():
    raise AssertionError("handed over")


def network(nodes, links, side, seed):
    """Indefinite, with half of the diagonal zero, on a random graph."""
    random = np.random.default_rng(seed)
    graph = np.eye(nodes)
    graph[tuple(random.integers(nodes, size=(2, links)))] = 0.3
    dense = np.kron(graph, np.ones((side, side))) * random.normal(size=(nodes * side,) * 2)
    dense += dense.T
    dense[np.diag_indices(len(dense))] *= np.arange(len(dense)) % 2
    return dense


def assert_factorises(backend, dense, side):
    upper = sparse.csr_array(np.triu(dense) + 1e-300 * np.eye(len(dense))).tobsr((side, side))
    upper.sort_indices()
    backend.analyse(upper)
    assert backend.factorise(upper) == (False, (np.linalg.eigvalsh(dense) < 0).sum())
    rhs = np.cos(np.arange(len(dense)))
    np.testing.assert_allclose(dense @ backend.solve(rhs), rhs, atol=1e-6)


@pytest.mark.parametrize("side", [2, 3, 4])
@pytest.mark.parametrize(("nodes", "links"), [(1, 0), (7, 0), (40, 50), (90, 400)])
def test_it_finds_the_inertia_and_the_solution_by_itself(side, nodes, links):
    assert_factorises(Compiled(never), network(nodes, links, side, seed=links + side), side)


def test_a_block_with_nothing_on_its_diagonal():
    assert_factorises(Compiled(never), np.eye(4)[::-1] * [1, 1e6, 1e6, 1], 4)


@pytest.mark.parametrize("pivot", [0.0, 1e-17])
def test_pivots_that_lie_across_blocks_are_handed_over(pivot):
    assert_factorises(Compiled(Eigen), np.kron([[pivot, 1], [1, pivot]], np.eye(4)), 4)


@pytest.mark.parametrize(("side", "limit"), [(4, 3), (2, 24)])
def test_heavy_fill_is_handed_over_and_sooner_where_blocks_are_padded(monkeypatch, side, limit):
    monkeypatch.setattr(plan, "HEAVY_FILL", limit)
    with pytest.raises(AssertionError, match="handed over"):
        assert_factorises(Compiled(never), network(40, 300, side, seed=0), side)


@pytest.mark.parametrize(("name", "cost"), [("case118", 129660.69), ("case2383wp", 1868170.49)])
def test_an_opf_meets_matpowers_objective(name, cost):
    solution = pm.solve_opf(name, backend="compiled")
    assert solution.result.backend == "compiled"
    assert solution.objective == pytest.approx(cost, rel=1e-6)


def test_only_the_first_compilation_is_announced(tmp_path):
    (tmp_path / "twice.py").write_text(
        "from nlpipm.backends.compiled.compilation import kernel\n"
        "@kernel('i8(i8)')\ndef twice(x): return 2 * x\nprint(twice(21))"
    )
    command = [sys.executable, tmp_path / "twice.py"]
    first, second = (subprocess.run(command, capture_output=True, text=True) for _ in range(2))
    assert first.stdout == second.stdout == "42\n"
    assert "compiling" in first.stderr
    assert second.stderr == ""
