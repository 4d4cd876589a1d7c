"""Smooth functions of the model's variables on fixed patterns: the protocol, and general ones."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nlpipm import Pattern
from powerflow_models.network.elements import Indices, Vector

_NO_ENTRIES = Pattern(np.empty(0, np.intp), np.empty(0, np.intp))


class Term(Protocol):
    """A smooth vector function of all the variables, with derivatives on fixed patterns."""

    jacobian_pattern: Pattern
    """Rows count from 0 within the term; columns are the model's variables."""
    hessian_pattern: Pattern
    """One triangle. Terms that share one pattern object are summed before assembly."""

    def values(self, x: Vector) -> Vector: ...

    def jacobian(self, x: Vector) -> Vector: ...

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        """Of `weights @ values(x)`."""


def shaped(returned: Any, shape: tuple[int, ...], what: str) -> Vector:
    """What a user's function returned, refused unless it has the shape, up to axes of length 1."""
    array = np.asarray(returned.toarray() if sparse.issparse(returned) else returned, np.float64)
    if array.squeeze().shape != tuple(length for length in shape if length != 1):
        raise ValueError(f"{what} has the shape {array.shape}, but should have {shape}")
    return array.reshape(shape)


class Selection:
    """Some of the variables themselves."""

    def __init__(self, variables: Indices) -> None:
        self._variables, self._ones = variables, np.ones(len(variables))
        self.jacobian_pattern = Pattern(np.arange(len(variables)), variables)
        self.hessian_pattern = _NO_ENTRIES

    def values(self, x: Vector) -> Vector:
        return x[self._variables]

    def jacobian(self, x: Vector) -> Vector:
        return self._ones

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        return np.empty(0)


class Elementwise:
    """One scalar function of each of some variables."""

    def __init__(self, variables: Indices, *derivatives: Callable[[Vector], ArrayLike]) -> None:
        self._variables, self._derivatives = variables, derivatives
        self.jacobian_pattern = Pattern(np.arange(len(variables)), variables)
        self.hessian_pattern = Pattern(variables, variables)

    def values(self, x: Vector) -> Vector:
        return self._call(0, x)

    def jacobian(self, x: Vector) -> Vector:
        return self._call(1, x)

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        return weights * self._call(2, x)

    def _call(self, order: int, x: Vector) -> Vector:
        returned: Any = self._derivatives[order](x[self._variables])
        if np.ndim(returned) == 0:
            return np.full(len(self._variables), float(returned))
        what = ("function", "slope", "curvature")[order]
        return shaped(returned, self._variables.shape, f"the result of an elementwise {what}")


class Dense:
    """Any function of a few distinct variables, with dense derivatives."""

    def __init__(
        self,
        variables: Indices,
        rows: int,
        function: Callable[[Vector], ArrayLike],
        jacobian: Callable[[Vector], Any],
        hessian: Callable[[Vector, Vector], Any],
    ) -> None:
        self._variables, self._shape = variables, (rows, len(variables))
        self._function, self._jacobian, self._hessian = function, jacobian, hessian
        self._triangle = np.triu_indices(len(variables))
        self.jacobian_pattern = Pattern(
            np.arange(rows).repeat(len(variables)), np.tile(variables, rows)
        )
        self.hessian_pattern = Pattern(*(variables[side] for side in self._triangle))

    def values(self, x: Vector) -> Vector:
        return shaped(self._function(x[self._variables]), self._shape[:1], "the function's result")

    def jacobian(self, x: Vector) -> Vector:
        return shaped(self._jacobian(x[self._variables]), self._shape, "the Jacobian").ravel()

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        returned = self._hessian(x[self._variables], weights.copy())
        return shaped(returned, self._shape[1:] * 2, "the Hessian")[self._triangle]


class Combination:
    """A constant matrix times a term."""

    def __init__(self, matrix: sparse.csr_array, term: Term) -> None:
        self._matrix, self._transpose, self._term = matrix, matrix.T.tocsr(), term
        entries = self._transpose[term.jacobian_pattern.rows].tocoo()
        self._source, self._factor = entries.row, entries.data
        columns = term.jacobian_pattern.columns[self._source]
        self.jacobian_pattern = Pattern(entries.col.astype(np.intp), columns)
        self.hessian_pattern = term.hessian_pattern

    def values(self, x: Vector) -> Vector:
        return self._matrix @ self._term.values(x)

    def jacobian(self, x: Vector) -> Vector:
        return self._factor * self._term.jacobian(x)[self._source]

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        return self._term.hessian(x, self._transpose @ weights)
