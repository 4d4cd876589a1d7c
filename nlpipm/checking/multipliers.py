"""The multipliers that come nearest to making a point stationary and complementary."""

import numpy as np
from scipy import sparse

from nlpipm.arrays import Mask, Vector

_DENSE_ENTRIES = 250_000
"""The dense fit is exact, but its cost grows with the cube."""
_MOST_EXCHANGES = 50
"""Block pivoting can cycle; each exchange costs a factorisation."""
_DAMPING = 1e-14  # keeps dependent rows solvable


def fit_multipliers(
    gradient: Vector, normals: sparse.csr_array, slacks: Vector, signed: Mask
) -> Vector:
    """Minimise |gradient + normals'y|² + |slacks*y|² with y >= 0 where `signed`.

    Weighing each multiplier by its slack avoids a threshold for which rows count as active.
    """
    if not slacks.size:
        return np.empty(0)
    lengths = np.hypot(np.sqrt(normals.power(2).sum(axis=1)), slacks)
    lengths[lengths == 0] = 1.0
    normals = sparse.diags_array(1 / lengths) @ normals
    small = (gradient.size + slacks.size) * slacks.size <= _DENSE_ENTRIES
    fit = _fit_dense if small else _fit_sparse
    return fit(gradient, normals, slacks / lengths, signed) / lengths


def _fit_dense(gradient: Vector, normals: sparse.csr_array, slacks: Vector, signed: Mask) -> Vector:
    from scipy.optimize import lsq_linear  # slow to import, and seldom needed

    matrix = np.vstack([normals.toarray().T, np.diag(slacks)])
    target = np.concatenate([-gradient, np.zeros(slacks.size)])
    lowest = np.where(signed, 0.0, -np.inf)
    fit = lsq_linear(matrix, target, (lowest, np.inf), method="bvls", tol=1e-15)
    return np.maximum(fit.x, lowest)


def _fit_sparse(
    gradient: Vector, normals: sparse.csr_array, slacks: Vector, signed: Mask
) -> Vector:
    """Block pivoting: drop the negative multipliers, and take back those that would help."""
    from scipy.sparse.linalg import splu

    size = gradient.size
    used = np.ones(slacks.size, dtype=bool)
    best, least = np.zeros(slacks.size), np.linalg.norm(gradient)
    for _ in range(_MOST_EXCHANGES):
        rows, penalty = normals[used], sparse.diags_array(-(slacks[used] ** 2) - _DAMPING)
        system = sparse.block_array([[sparse.eye_array(size), rows.T], [rows, penalty]])
        factors = splu(system.tocsc())
        fit = np.zeros(slacks.size)
        for _ in range(3):  # damping towards the last fit, not towards zero, removes its bias
            fit[used] = factors.solve(np.concatenate([-gradient, -_DAMPING * fit[used]]))[size:]
        helpful = ~used & (normals @ (gradient + fit @ normals) < -1e-12)
        negative = signed & (fit < 0)
        fit[negative] = 0.0
        misfit = np.hypot(np.linalg.norm(gradient + fit @ normals), np.linalg.norm(slacks * fit))
        if misfit < least:
            best, least = fit, misfit
        if not (negative.any() or helpful.any()):
            break
        used ^= negative | helpful
    return best
