"""Call CasADi's functions on NumPy's own memory, and let CasADi call ours."""

from collections.abc import Iterable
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
        # To bind an array costs more than to copy a short one, so these are bound once.
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for i, array in enumerate(self._inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self._outputs):
            self._buffer.set_res(i, array.data)

    def __call__(self, *arguments: Vector | float) -> list[Vector]:
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        try:
            self._run()
            failed = self._buffer.ret()
        except RuntimeError:  # an integrator or a root finder, at a trial point
            failed = True
        return [np.full(len(array), np.nan) if failed else array.copy() for array in self._outputs]


def pattern_of(sparsity: ca.Sparsity) -> Pattern:
    return Pattern(*(np.array(indices, np.intp) for indices in sparsity.get_triplet()))


_Signature = tuple[Iterable[str], list[tuple[int, int]]]


class DenseCallback(ca.Callback):
    """A CasADi function that is written in Python."""

    def declare(self, name: str, inputs: _Signature, outputs: _Signature) -> None:
        """The inputs and the outputs each come as their names and their shapes."""
        self._names_in, self._shapes_in = list(inputs[0]), inputs[1]
        self._names_out, self._shapes_out = list(outputs[0]), outputs[1]
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._shapes_in)

    def get_n_out(self) -> int:
        return len(self._shapes_out)

    def get_name_in(self, index: int) -> str:
        return self._names_in[index]

    def get_name_out(self, index: int) -> str:
        return self._names_out[index]

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self._shapes_in[index])

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self._shapes_out[index])
