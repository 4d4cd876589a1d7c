"""Each kind of KKT matrix gets its own solver, and each gives the inertia and the solution."""

import numpy as np
import pytest
from scipy import sparse

from nlpipm.backends import dense, quasi_definite
from nlpipm.backends.banded import BandedLu, find_band
from nlpipm.backends.choice import choose_backend
from nlpipm.backends.routing import Routed

RANDOM = np.random.default_rng(5)


def kkt(hessian, jacobian):
    return sparse.block_array([[hessian, jacobian.T], [jacobian, None]]).tocsr(), jacobian.shape[0]


def chain(steps=300, curvature=1.0):
    """An integrator whose states have no curvature, with one dense row."""
    eye = sparse.eye_array(steps)
    dynamics = sparse.hstack([eye - sparse.eye_array(steps, k=-1), eye / steps])
    hessian = sparse.diags_array(np.repeat([0.0, curvature], steps))
    return kkt(hessian, sparse.vstack([dynamics, RANDOM.uniform(1, 2, (1, 2 * steps))]))


def filled(size=260, coupled=260):
    hessian = np.eye(size)
    hessian[:coupled, :coupled] += RANDOM.normal(size=(coupled, coupled))
    return kkt(sparse.csr_array(hessian + hessian.T), sparse.eye_array(20, size))


def upper(whole):
    stored = sparse.triu(abs(whole) + sparse.eye_array(whole.shape[0])).tocsr()
    stored.sort_indices()
    stored.data = whole[stored.nonzero()]
    return stored.tobsr((1, 1))


def factorised(backend, whole, rows):
    backend.expect(np.arange(whole.shape[0]) >= whole.shape[0] - rows)
    backend.analyse(matrix := upper(whole))
    return backend.factorise(matrix)


def assert_solves(solver, whole):
    rhs = whole @ RANDOM.normal(size=whole.shape[0])
    np.testing.assert_allclose(whole @ solver.solve(rhs), rhs, atol=1e-5 * abs(rhs).max())


@pytest.mark.parametrize("name", [None, "portable"])
@pytest.mark.parametrize(
    ("problem", "kernels"),
    [
        (chain(), {"Simplicial"}),
        (chain(curvature=-1.0), {"Simplicial"}),
        (filled(), {"Dense"} if dense.IS_AVAILABLE else {"Pardiso", "Multifrontal"}),
        (filled(size=600), {"Pardiso", "Multifrontal"}),
    ],
)
def test_the_solver_suits_the_structure(name, problem, kernels):
    backend, whole = choose_backend(name, 1)[1](), problem[0]
    if not isinstance(backend, Routed):
        pytest.skip("this back end has one solver")
    found = factorised(backend, *problem)
    assert type(backend._quick._kernel).__name__ in kernels
    assert found == (False, (np.linalg.eigvalsh(whole.toarray()) < 0).sum())
    assert_solves(backend, whole)
    assert backend._pivoting is None


def test_dependent_rows_that_agree_need_no_shift():
    whole, rows = kkt(sparse.eye_array(200), sparse.vstack([sparse.eye_array(50, 200)] * 2))
    backend = Routed()
    assert factorised(backend, whole, rows) == (False, rows)
    assert_solves(backend, whole)


def test_pivoting_takes_over_where_refinement_fails(monkeypatch):
    monkeypatch.setattr(quasi_definite, "ROW_MOVE", 1.0)
    monkeypatch.setattr(quasi_definite, "MOST_STEPS", 0)
    whole, rows = chain()
    factorised(backend := Routed(), whole, rows)
    assert_solves(backend, whole)
    assert backend._pivoting is not None


def test_a_dense_row_is_set_apart_from_the_band():
    whole = chain()[0]
    band = find_band(entries := upper(whole).tocsr())
    assert band.border == 1
    assert band.reach.max() <= 4
    factors = BandedLu(entries, band)
    assert factors.factorise(entries.data)
    assert_solves(factors, whole)
