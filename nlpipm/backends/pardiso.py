"""Intel MKL PARDISO, called phase by phase so that nothing is repeated or copied."""

import ctypes
import weakref

import numpy as np
from scipy.sparse import bsr_array, csr_array

from nlpipm.arrays import Vector, largest, probe
from nlpipm.backends import mkl
from nlpipm.backends.contract import Factorisation

_ANALYSE, _FACTORISE, _SOLVE, _RELEASE = 11, 22, 33, -1
_SYMMETRIC_INDEFINITE = -2
_OUT_OF_MEMORY, _SINGULAR = (-2, -9), (-4, -7)
_ERRORS = {
    -1: "its input is inconsistent",
    -3: "it could not reorder the matrix",
    -6: "it could not reorder the matrix",
    -8: "the matrix is too large for its 32-bit integers",
}

# Positions in iparm, zero-based.
_CUSTOM, _ORDERING, _PERTURBATION, _SCALING, _MATCHING, _PERTURBED = 0, 1, 9, 10, 12, 13
_FACTOR_SIZE, _PIVOTING, _NEGATIVE, _ZERO_BASED, _BLOCK_SIZE = 17, 20, 22, 34, 36
_MINIMUM_DEGREE, _NESTED_DISSECTION = 0, 2
_BUNCH_KAUFMAN_WITHOUT_REFINEMENT = 3

_IS_SINGULAR = Factorisation(singular=True)
_MESH_FILL = 8
"""Minimum degree is quick and suits networks and chains. More fill than this marks a mesh."""


class _Handle:
    """PARDISO's state and arguments, apart from `Pardiso` so that a finaliser can free them."""

    def __init__(self, upper: bsr_array) -> None:
        self._mkl = mkl.library()
        integer = ctypes.c_int64 if mkl.has_wide_integers() else ctypes.c_int32
        self.iparm = np.zeros(64, integer)
        self.values = upper.data
        self.rhs, self.solution = np.zeros(upper.shape[0]), np.zeros(upper.shape[0])
        self.threads = 1
        self._phase, self._error = integer(), integer()
        one, size = integer(1), len(upper.indptr) - 1
        self._owned = (
            np.zeros(64, np.int64),
            one,
            one,
            integer(_SYMMETRIC_INDEFINITE),
            self._phase,
            integer(size),
            self.values,
            upper.indptr.astype(integer),
            upper.indices.astype(integer),
            np.zeros(upper.shape[0], integer),
            one,
            self.iparm,
            integer(0),
            self.rhs,
            self.solution,
            self._error,
        )
        self._addresses = [
            ctypes.c_void_p(a.ctypes.data if isinstance(a, np.ndarray) else ctypes.addressof(a))
            for a in self._owned
        ]

    def call(self, phase: int) -> bool:
        """False if the matrix is singular."""
        self._phase.value = phase
        # The local setting binds only this thread, and is put back at once.
        before = self._mkl.MKL_Set_Num_Threads_Local(self.threads)
        try:
            self._mkl.pardiso(*self._addresses)
        finally:
            self._mkl.MKL_Set_Num_Threads_Local(before)
        if self._error.value in _OUT_OF_MEMORY:
            raise MemoryError("PARDISO ran out of memory")
        if (code := self._error.value) and code not in _SINGULAR:
            reason = _ERRORS.get(code, "an internal error")
            raise RuntimeError(f"PARDISO failed with error {code}: {reason}; try backend portable")
        return code == 0


class Pardiso:
    """It pivots only within blocks and supernodes. So for a matrix without blocks, a weighted
    matching first brings large entries beside the diagonal."""

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads
        self._release: weakref.finalize | None = None

    def analyse(self, upper: bsr_array) -> None:
        self.close()
        block = upper.blocksize[0]
        self._handle = handle = _Handle(upper)
        self._release = weakref.finalize(self, handle.call, _RELEASE)
        handle.threads = self._threads
        iparm = handle.iparm
        iparm[_CUSTOM] = iparm[_ZERO_BASED] = 1
        iparm[_ORDERING] = _MINIMUM_DEGREE
        iparm[_PIVOTING] = _BUNCH_KAUFMAN_WITHOUT_REFINEMENT
        if block > 1:
            iparm[_BLOCK_SIZE] = block
        elif (upper.data.reshape(-1)[upper.indptr[:-1]] <= 0).any():
            iparm[_SCALING] = iparm[_MATCHING] = 1
            iparm[_ORDERING] = _NESTED_DISSECTION  # Minimum degree is very slow on dense rows.
        # The threshold is relative to the largest entry, which a barrier makes enormous.
        iparm[_PERTURBATION] = 40
        iparm[_FACTOR_SIZE] = -1  # This asks for the count.
        self._analysed, self._age, self._wait = handle.call(_ANALYSE), 0, 1
        if iparm[_ORDERING] == _MINIMUM_DEGREE and iparm[_FACTOR_SIZE] > _MESH_FILL * len(
            upper.indices
        ):
            iparm[_ORDERING] = _NESTED_DISSECTION
            self._analysed = handle.call(_ANALYSE)

    def factorise(self, upper: bsr_array) -> Factorisation:
        """The matching belongs to the values that it was made for, and is renewed if it fails.

        Each renewal that does not help doubles the wait for the next: the matrix is then at fault.
        """
        handle = self._handle
        if upper.data is not handle.values:
            handle.values[:] = upper.data
        is_sound = self._factorise()
        self._age += 1
        may_renew = handle.iparm[_MATCHING] and self._age > self._wait
        if may_renew and not (is_sound and self._is_stable(upper)):
            self._analysed, self._age = handle.call(_ANALYSE), 1
            is_sound = self._factorise()
            self._wait = 1 if is_sound and self._is_stable(upper) else 2 * self._wait
        return Factorisation(negative=int(handle.iparm[_NEGATIVE])) if is_sound else _IS_SINGULAR

    def solve(self, rhs: Vector) -> Vector:
        handle = self._handle
        handle.rhs[:] = rhs
        return handle.solution.copy() if handle.call(_SOLVE) else np.full(len(rhs), np.nan)

    def close(self) -> None:
        if self._release is not None:
            self._release()

    def _factorise(self) -> bool:
        handle = self._handle
        return self._analysed and handle.call(_FACTORISE) and not handle.iparm[_PERTURBED]

    def _is_stable(self, upper: bsr_array) -> bool:
        """Whether a trial solve leaves a residual that refinement can remove, or only round-off."""
        values, rhs = upper.data.reshape(-1), probe(upper.shape[0])
        x, diagonal = self.solve(rhs), values[upper.indptr[:-1]]
        half = csr_array((values, upper.indices, upper.indptr), upper.shape)
        residual = half @ x + x @ half - diagonal * x - rhs
        return largest(residual) <= 1e-3 or largest(residual) <= 1e-13 * largest(abs(half) @ abs(x))
