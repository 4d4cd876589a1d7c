"""Intel MKL PARDISO, called phase by phase so that nothing is repeated or copied."""

import ctypes
import weakref

import numpy as np
from scipy.sparse import bsr_array

from nlpipm.arrays import Vector
from nlpipm.backends import mkl
from nlpipm.backends.contract import Factorisation

_ANALYSE, _FACTORISE, _SOLVE, _RELEASE = 11, 22, 33, -1
_SYMMETRIC_INDEFINITE = -2
_OUT_OF_MEMORY = (-2, -9)

# Positions in iparm, zero-based.
_CUSTOM, _ORDERING, _PERTURBATION, _SCALING, _MATCHING, _PERTURBED = 0, 1, 9, 10, 12, 13
_FACTOR_SIZE, _PIVOTING, _NEGATIVE, _ZERO_BASED, _BLOCK_SIZE = 17, 20, 22, 34, 36
_MINIMUM_DEGREE, _NESTED_DISSECTION = 0, 2
_BUNCH_KAUFMAN_WITHOUT_REFINEMENT = 3

_MESH_FILL = 8
"""Minimum degree is quick and suits networks and chains. More fill than this marks a mesh."""


class _Handle:
    """PARDISO's state and arguments, apart from `Pardiso` so that a finaliser can free them."""

    def __init__(self, upper: bsr_array) -> None:
        self._mkl = mkl.library()
        self.iparm = np.zeros(64, np.int32)
        self.values = upper.data
        self.rhs, self.solution = np.zeros(upper.shape[0]), np.zeros(upper.shape[0])
        self.threads = 1
        self._phase, self._error = ctypes.c_int32(), ctypes.c_int32()
        one, size = ctypes.c_int32(1), len(upper.indptr) - 1
        self._owned = (
            np.zeros(64, np.int64),
            one,
            one,
            ctypes.c_int32(_SYMMETRIC_INDEFINITE),
            self._phase,
            ctypes.c_int32(size),
            self.values,
            upper.indptr.astype(np.int32),
            upper.indices.astype(np.int32),
            np.zeros(upper.shape[0], np.int32),
            one,
            self.iparm,
            ctypes.c_int32(0),
            self.rhs,
            self.solution,
            self._error,
        )
        self._addresses = [
            ctypes.c_void_p(a.ctypes.data if isinstance(a, np.ndarray) else ctypes.addressof(a))
            for a in self._owned
        ]

    def call(self, phase: int) -> bool:
        self._phase.value = phase
        # The local setting binds only this thread, and is put back at once.
        before = self._mkl.MKL_Set_Num_Threads_Local(self.threads)
        try:
            self._mkl.pardiso(*self._addresses)
        finally:
            self._mkl.MKL_Set_Num_Threads_Local(before)
        if self._error.value in _OUT_OF_MEMORY:
            raise MemoryError("PARDISO ran out of memory")
        return self._error.value == 0


class Pardiso:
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
            # The threshold is relative to the largest entry, which a barrier makes enormous.
            iparm[_PERTURBATION] = 40
        else:  # pivoting stays within a supernode, so the pairs must be found beforehand
            iparm[_SCALING] = iparm[_MATCHING] = 1
            iparm[_PERTURBATION] = 16
        iparm[_FACTOR_SIZE] = -1  # asks for the count
        self._analysed = handle.call(_ANALYSE)
        if iparm[_FACTOR_SIZE] > _MESH_FILL * len(upper.indices):
            iparm[_ORDERING] = _NESTED_DISSECTION
            self._analysed = handle.call(_ANALYSE)

    def factorise(self, upper: bsr_array) -> Factorisation:
        handle = self._handle
        if upper.data is not handle.values:
            handle.values[:] = upper.data
        if not (self._analysed and handle.call(_FACTORISE)):
            return Factorisation(singular=True)
        iparm = handle.iparm
        # With pairs fixed beforehand a zero pivot may be mere bad luck; the residual will tell.
        return Factorisation(
            bool(iparm[_PERTURBED] and not iparm[_MATCHING]), int(iparm[_NEGATIVE])
        )

    def solve(self, rhs: Vector) -> Vector:
        handle = self._handle
        handle.rhs[:] = rhs
        return handle.solution.copy() if handle.call(_SOLVE) else np.full(len(rhs), np.nan)

    def close(self) -> None:
        if self._release is not None:
            self._release()
