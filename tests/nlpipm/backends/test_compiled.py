"""The compiled factorisations against dense algebra, and on input that they must refuse."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from nlpipm import _native

if not _native.IS_BUILT:
    pytest.skip("the compiled core is not built", allow_module_level=True)

from nlpipm._native import blocks, multifrontal, ordering, symbolic
from nlpipm.backends.compiled import Compiled

many = settings(max_examples=10 * settings.default.max_examples)


def upper(dense, side=1):
    size = len(dense)
    matrix = sparse.bsr_array(np.triu(dense != 0) + np.eye(size), blocksize=(side, side))
    matrix.sort_indices()
    rows = np.repeat(np.arange(size // side), np.diff(matrix.indptr))
    tiles = np.triu(dense).reshape(size // side, side, -1, side)
    matrix.data = np.ascontiguousarray(tiles[rows, :, matrix.indices, :])
    return matrix


@st.composite
def saddle_points(draw):
    """From nearly diagonal to full, with a diagonal that may be tiny or zero."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    side = draw(st.sampled_from([1, 1, 1, 2, 3, 4, 5]))
    size = side * draw(st.integers(1, 120 // side))
    share = draw(st.sampled_from([1, 3, 10, 100])) / size
    dense = random.normal(size=(size, size)) * (random.random((size, size)) < share)
    dense += dense.T + np.diag(random.normal(size=size)) * draw(st.sampled_from([0, 1e-5, 1]))
    variables = size - draw(st.integers(0, size // 2))
    dense[variables:, variables:] = 0
    return dense, side, random


def factorised(dense, side=1):
    backend, matrix = Compiled(), upper(dense, side)
    backend.analyse(matrix)
    return backend, backend.factorise(matrix)


@many
@given(saddle_points(), st.sampled_from([0, 3]))
def test_inertia_and_solution_agree_with_dense_algebra(drawn, decades):
    dense, side, random = drawn
    eigenvalues = np.linalg.eigvalsh(dense)
    units = 10 ** random.uniform(-decades, decades, len(dense))  # These keep the inertia.
    backend, found = factorised(units[:, None] * dense * units, side)
    if not dense.any(axis=0).all():
        assert found.singular
    elif abs(eigenvalues).min() > 1e-6:
        assert found == (False, (eigenvalues < 0).sum())
        rhs = random.normal(size=len(dense))
        x = units * backend.solve(units * rhs)
        assert abs(dense @ x - rhs).max() <= 1e-6 * abs(dense).max() * abs(x).max()


@many
@given(saddle_points(), st.sampled_from([np.nan, np.inf, -np.inf]))
def test_an_entry_that_is_not_finite_is_reported(drawn, bad):
    dense, side, random = drawn
    i, j = random.integers(len(dense), size=2)
    dense[i, j] = dense[j, i] = bad
    assert factorised(dense, side)[1].singular


@many
@given(saddle_points())
def test_any_order_gives_the_same_inertia(drawn):
    """Without the pairing of rows and variables, most zero pivots must be delayed."""
    dense, _, random = drawn
    size, matrix, eigenvalues = len(dense), upper(dense), np.linalg.eigvalsh(dense)
    starts, columns = matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp)
    turn = random.permutation(size)
    edges = turn.repeat(np.diff(starts)), turn[columns]
    fronts = symbolic.assembly_tree(*edges, np.ones(size, np.intp))[0][turn]
    order = np.lexsort((turn, fronts))
    factor = multifrontal.Factor(starts, columns, order, fronts[order])
    assert factor.factorise(matrix.data, 0.01, 0.01, 1e-15)
    if abs(eigenvalues).min() > 1e-8:
        assert (factor.negative, factor.zero) == ((eigenvalues < 0).sum(), 0)
        x = random.normal(size=size)
        np.testing.assert_allclose(dense @ factor.solve(dense @ x), dense @ x, atol=1e-8)


def test_minimum_degree_leaves_a_tree_without_fill():
    random = np.random.default_rng(0)
    children = np.arange(1, 300)
    parents, ones = random.integers(children), np.ones(300, np.intp)
    turn = np.argsort(ordering.minimum_degree(children, parents, ones))
    assert symbolic.assembly_tree(turn[children], turn[parents], ones)[1].sum() == 299


def test_a_block_without_a_sound_pivot_goes_to_the_fronts():
    dense = np.kron([[1e-13, 1.0], [1.0, 1e-13]], np.eye(4))
    backend, found = factorised(dense, 4)
    assert found == (False, 4)
    np.testing.assert_allclose(dense @ backend.solve(np.arange(8.0)), np.arange(8.0), atol=1e-12)


def test_an_empty_matrix_has_an_empty_solution():
    backend, empty = Compiled(), sparse.bsr_array((0, 0))
    backend.analyse(empty)
    assert backend.factorise(empty) == (False, 0)
    assert len(backend.solve(np.zeros(0))) == 0


def indices(*values):
    return np.array(values, np.intp)


@pytest.mark.parametrize(
    ("starts", "columns", "order"),
    [
        ((0, 2, 3), (0, 2, 1), (0, 1)),
        ((0, 2, 3), (0, -1, 1), (0, 1)),
        ((0, 4, 3), (0, 1, 1), (0, 1)),
        ((0, 2), (0, 1, 1), (0, 1)),
        ((0, 2, 3), (0, 1, 1), (0, 0)),
        ((0, 2, 3), (0, 1, 1), (0, 2)),
    ],
)
def test_a_wrong_index_is_an_error(starts, columns, order):
    arrays = indices(*starts), indices(*columns), indices(*order)
    with pytest.raises((IndexError, ValueError)):
        multifrontal.Factor(*arrays, indices(0, 1))
    with pytest.raises((IndexError, ValueError)):
        blocks.Factor(*arrays, 4)


def test_a_wrong_array_is_an_error():
    backend, _ = factorised(np.eye(3))
    with pytest.raises(ValueError, match="expected 3 entries"):
        backend.solve(np.zeros(2))
    for wrong in (np.zeros(3, np.float32), np.zeros(6)[::2], [0.0, 0.0, 0.0]):
        with pytest.raises(TypeError, match="contiguous"):
            backend.solve(wrong)


def test_a_lack_of_memory_is_an_error():
    size = 3_000_000  # As one front, this needs 72 TB.
    every = np.arange(size + 1)
    with pytest.raises(MemoryError):
        multifrontal.Factor(every, every[:-1], every[:-1], np.zeros(size, np.intp))


def test_threads_do_not_disturb_each_other():
    def solved(seed):
        dense = np.random.default_rng(seed).normal(size=(60, 60))
        return factorised(dense + dense.T, 1 + seed % 4)[0].solve(np.ones(60))

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(solved, range(24))), [*map(solved, range(24))])
