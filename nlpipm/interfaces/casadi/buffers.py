"""Evaluate a CasADi function on NumPy's own memory."""

from typing import Any

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.interfaces.extras import needs_extra
from nlpipm.problem import Pattern

with needs_extra("casadi"):
    import casadi as ca


class Buffered:
    """Gives the non-zeros of each output in a new array; NaN if the evaluation fails."""

    def __init__(self, function: ca.Function) -> None:
        self._function = function
        self._buffer: Any  # its stub describes the C++ class
        self._buffer, self._run = function.buffer()
        self._sizes = [function.nnz_out(i) for i in range(function.n_out())]

    def __call__(self, *arguments: Vector | float) -> list[Vector]:
        # The buffer holds bare pointers, so these arrays must outlive the call.
        inputs = [np.require(argument, np.float64, ["C", "W"]).ravel() for argument in arguments]
        outputs = [np.empty(size) for size in self._sizes]
        for i, array in enumerate(inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(outputs):
            self._buffer.set_res(i, array.data)
        try:
            self._run()
            failed = self._buffer.ret()
        except RuntimeError:  # an integrator or a root finder, at a trial point
            failed = True
        return [np.full(size, np.nan) for size in self._sizes] if failed else outputs


def pattern_of(sparsity: ca.Sparsity) -> Pattern:
    return Pattern(*(np.array(indices, np.intp) for indices in sparsity.get_triplet()))
