"""The matrix after elimination against the whole one, solved densely by NumPy."""

from types import SimpleNamespace

import numpy as np
import pytest

from nlpipm import Pattern
from nlpipm.backends.choice import choose_backend
from nlpipm.kernels.coordinates import Coordinates
from nlpipm.kkt.condensed import CondensedMatrix
from nlpipm.kkt.layout import Shape
from nlpipm.kkt.shifts import Shifts

NODES = 4
GROUPED = 2 * NODES  # each node has two variables and one equality


def coordinates(dense):
    rows, columns = dense.nonzero()
    return Coordinates(rows.copy(), columns.copy(), dense[rows, columns])


def assert_matches_dense(links, loose, *, seed, fixed=(), grouped_rows=True):
    """Each link is an inequality on some variables. Returns the layout."""
    random, size = np.random.default_rng(seed), GROUPED + loose
    hessian = np.diag(random.uniform(1, 2, size) * random.choice([-9, 1], size))
    jg = np.zeros((NODES, size))
    jg[:, :GROUPED] = random.normal(size=(NODES, GROUPED))
    jg[0, GROUPED] = jg[2, GROUPED] = jg[1, -1] = 1.0
    jh = np.zeros((len(links), size))
    for row, variables in zip(jh, links, strict=True):
        row[list(variables)] = random.normal(size=len(variables))
    weights, is_fixed = random.uniform(0.5, 2, len(links)), np.isin(np.arange(size), fixed)
    groups = np.r_[np.arange(GROUPED) // 2, np.full(loose, -1), np.arange(NODES)]
    groups[-1] = groups[-1] if grouped_rows else -1

    parts = [coordinates(dense) for dense in (hessian, jg, jh)]
    matrix = CondensedMatrix(choose_backend(None, 1)[1])
    matrix.prepare(Shape(*(Pattern(*p[:2]) for p in parts), is_fixed, NODES, len(links), groups))
    point = SimpleNamespace(x=np.zeros(size), derivatives=(None, *parts[1:]))
    found = matrix.factorise(point, parts[0].values, weights, Shifts())

    corner = hessian + jh.T @ (weights[:, None] * jh)
    free = np.flatnonzero(np.r_[~is_fixed, np.ones(NODES, bool)])
    whole = np.block([[corner, jg.T], [jg, np.zeros((NODES, NODES))]])[np.ix_(free, free)]
    rhs, expected = random.normal(size=size + NODES), np.zeros(size + NODES)
    expected[free] = np.linalg.solve(whole, rhs[free])
    np.testing.assert_allclose(matrix.solve(rhs), expected, rtol=1e-5, atol=1e-6)
    assert found.surplus in (None, (np.linalg.eigvalsh(whole) < 0).sum() - NODES)
    layout = matrix.layout
    matrix.close()
    return layout


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("links", "loose", "fixed"),
    [
        pytest.param([(8,), (9,)], 2, (), id="bounds alone"),
        pytest.param([(0, 1, 4, 5, 9), (3, 10)], 3, (), id="slacks of rows that join nodes"),
        pytest.param([(8, 9), (8, 10), (11, 12), (8, 12)], 5, (), id="slacks of loose variables"),
        pytest.param([(8, 9, 10), (0, 10)], 3, (), id="a triangle"),
        pytest.param([(0, 8, 9), (1, 9, 10)], 3, (0, 9), id="fixed variables"),
    ],
)
def test_only_the_groups_remain(links, loose, fixed, seed):
    layout = assert_matches_dense(links, loose, seed=seed, fixed=fixed)
    assert (layout.block, layout.order) == (3, 3 * NODES)


def test_entangled_variables_stay_in_the_matrix():
    layout = assert_matches_dense([range(8, 20)], 12, seed=0)
    assert layout.order == GROUPED + 12 + NODES


def test_an_equality_outside_the_groups_keeps_everything_in_the_matrix():
    layout = assert_matches_dense([(8,), (9,)], 2, seed=0, grouped_rows=False)
    assert layout.order == GROUPED + 2 + NODES
