"""SciPy's SuperLU: available everywhere, but blind to symmetry and inertia."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from nlpipm.arrays import Vector
from nlpipm.backends.contract import Factorisation


class SuperLu:
    def __init__(self) -> None:
        self._factors: SuperLU | None = None

    def analyse(self, upper: sparse.bsr_array) -> None:
        """SuperLU orders and pivots afresh at each factorisation."""

    def factorise(self, upper: sparse.bsr_array) -> Factorisation:
        triangle = upper.tocsr()
        whole = (triangle + sparse.triu(triangle, 1).T).tocsc()
        # SciPy 1.14 takes no other integers.
        whole.indices, whole.indptr = whole.indices.astype(np.intc), whole.indptr.astype(np.intc)
        self._factors = None
        if (sparse.csgraph.maximum_bipartite_matching(whole.T) < 0).any():
            return Factorisation(singular=True)  # SuperLU can crash on a structural singularity
        try:
            self._factors = splu(whole, diag_pivot_thresh=0.1)
        except RuntimeError:
            return Factorisation(singular=True)
        return Factorisation()

    def solve(self, rhs: Vector) -> Vector:
        assert self._factors is not None
        return self._factors.solve(rhs)

    def close(self) -> None:
        self._factors = None
