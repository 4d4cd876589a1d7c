"""One contract for every back end."""

import numpy as np
import pytest
from scipy import sparse

from nlpipm.backends.choice import choose_backend
from problems.custom_backend import Eigen

RANDOM = np.random.default_rng(7)


@pytest.fixture(params=["pardiso", "compiled", "portable", "superlu", Eigen])
def backend(request):
    if request.param == "pardiso":
        pytest.importorskip("pypardiso")
    if request.param == "compiled":
        pytest.importorskip("numba")
    made = choose_backend(request.param, 1)[1]()
    yield made
    made.close()


def upper(dense, block=1, pattern=None):
    stored = np.triu((dense if pattern is None else pattern) != 0) | np.eye(len(dense), dtype=bool)
    rows, columns = stored.nonzero()
    matrix = sparse.csr_array((dense[rows, columns], (rows, columns)), shape=dense.shape)
    matrix = matrix.tobsr((block, block))
    matrix.sort_indices()
    return matrix


def saddle_point(variables, rows, curvature=1.0):
    hessian = np.diag(curvature * RANDOM.uniform(1, 2, variables))
    jacobian = np.eye(rows, variables) + np.eye(rows, variables, 1) * RANDOM.uniform(1, 2)
    return np.block([[hessian, jacobian.T], [jacobian, np.zeros((rows, rows))]])


def assert_solves(backend, dense, matrix):
    found = backend.factorise(matrix)
    assert not found.singular
    assert found.negative in (None, (np.linalg.eigvalsh(dense) < 0).sum())
    for _ in range(2):
        solution = RANDOM.normal(size=len(dense))
        np.testing.assert_allclose(backend.solve(dense @ solution), solution, atol=1e-8)


@pytest.mark.parametrize("block", [1, 12])
@pytest.mark.parametrize("curvature", [1.0, -1.0])
def test_zero_diagonal_block(backend, block, curvature):
    dense = saddle_point(8, 4, curvature)
    backend.analyse(matrix := upper(dense, block))
    assert_solves(backend, dense, matrix)


def test_indefinite_matrix_in_small_blocks(backend):
    chain = np.eye(5) + np.eye(5, k=1) + np.eye(5, k=-1)
    dense = np.kron(chain, np.ones((4, 4))) * RANDOM.normal(size=(20, 20))
    dense += dense.T
    backend.analyse(matrix := upper(dense, 4))
    assert_solves(backend, dense, matrix)


def test_new_values_on_an_old_pattern(backend):
    backend.analyse(upper(saddle_point(8, 4)))
    for curvature in (1.0, 50.0, -3.0):
        dense = saddle_point(8, 4, curvature)
        assert_solves(backend, dense, upper(dense))


def test_a_new_pattern_and_reuse_after_closing(backend):
    for size in (3, 9):
        dense = saddle_point(size, 2)
        backend.analyse(matrix := upper(dense))
        assert_solves(backend, dense, matrix)
        backend.close()


@pytest.mark.parametrize("block", [1, 3])
def test_singularity_is_reported_or_shows_in_the_residual(backend, block):
    dense, rhs = np.diag([2.0, 0.0, -1.0]), np.ones(3)
    backend.analyse(matrix := upper(dense, block))
    assert backend.factorise(matrix).singular or not np.allclose(dense @ backend.solve(rhs), rhs)


def test_pardiso_leaves_the_thread_count_alone():
    pytest.importorskip("pypardiso")
    from nlpipm.backends import mkl, pardiso

    before = mkl.library().MKL_Get_Max_Threads()
    for threads in (1, 2):
        backend, dense = pardiso.Pardiso(threads), saddle_point(8, 4)
        backend.analyse(matrix := upper(dense))
        assert_solves(backend, dense, matrix)
        assert mkl.library().MKL_Get_Max_Threads() == before
