"""One contract for every back end."""

import numpy as np
import pytest
from scipy import sparse

import nlpipm
from nlpipm import _native
from nlpipm.backends import choice
from nlpipm.backends.choice import choose_backend
from problems import hs71
from problems.custom_backend import Eigen

RANDOM = np.random.default_rng(7)


@pytest.fixture(params=[None, "pardiso", "compiled", "portable", "superlu", Eigen])
def backend(request):
    if request.param == "pardiso":
        pytest.importorskip("pypardiso")
    if request.param == "compiled" and not _native.IS_BUILT:
        pytest.skip("the compiled core is not built")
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
def test_singularity_is_reported(backend, block):
    backend.analyse(matrix := upper(np.diag([2.0, 0.0, -1.0]), block))
    assert backend.factorise(matrix).singular


def test_a_long_chain_of_zero_pivots_as_the_diagonal_changes(backend):
    dense = saddle_point(300, 200)
    backend.analyse(upper(dense))
    for decades in (0, 3):
        dense[range(300), range(300)] = 10 ** RANDOM.uniform(-decades, decades, 300)
        assert_solves(backend, dense, upper(dense))


def test_heavy_fill_goes_to_pardiso_and_is_named(monkeypatch):
    pytest.importorskip("pypardiso")
    if choice.default_backend() != "compiled":
        pytest.skip("there is nothing to choose from")
    assert nlpipm.solve(hs71.build()).backend == "compiled"
    monkeypatch.setattr(choice, "HEAVY_FILL", 1)
    assert nlpipm.solve(hs71.build()).backend == "pardiso"
    assert nlpipm.solve(hs71.build(), backend="compiled").backend == "compiled"


def test_without_a_compiler_the_name_compiled_warns_and_solves(monkeypatch):
    monkeypatch.setattr(_native, "IS_BUILT", False)
    monkeypatch.setattr(choice, "default_backend", lambda: "portable")
    with pytest.warns(RuntimeWarning, match="C compiler"):
        result = nlpipm.solve(hs71.build(), backend="compiled")
    assert (result.success, result.backend) == (True, "portable")


def test_pardiso_leaves_the_thread_count_alone():
    pytest.importorskip("pypardiso")
    from nlpipm.backends import mkl, pardiso

    before = mkl.library().MKL_Get_Max_Threads()
    for threads in (1, 2):
        backend, dense = pardiso.Pardiso(threads), saddle_point(8, 4)
        backend.analyse(matrix := upper(dense))
        assert_solves(backend, dense, matrix)
        assert mkl.library().MKL_Get_Max_Threads() == before
