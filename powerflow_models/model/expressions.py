"""Vectors of functions of the variables, which custom pieces combine with plain arithmetic."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from powerflow_models.model.terms import Combination, Term
from powerflow_models.network.elements import Vector


class Expression:
    """Made by the methods of `Model`. It has +, -, * and / by constants, `matrix @`, [] and sum."""

    __array_ufunc__ = None  # so that `array * expression` comes here

    def __init__(self, constant: Vector, parts: list[tuple[sparse.csr_array, Term]]) -> None:
        self.constant, self._parts = constant, parts

    @classmethod
    def of(cls, term: Term, rows: int) -> "Expression":
        return cls(np.zeros(rows), [(_diagonal(np.ones(rows)), term)])

    def terms(self) -> list[Term]:
        return [Combination(matrix, term) for matrix, term in self._parts]

    def at(self, x: Vector) -> Vector:
        return sum((matrix @ term.values(x) for matrix, term in self._parts), self.constant.copy())

    def sum(self) -> "Expression":
        return self.premultiplied(np.ones(len(self)))

    def premultiplied(self, matrix: Any) -> "Expression":
        """`matrix @ self`, for a vector or a dense or sparse matrix."""
        matrix = sparse.csr_array(matrix if sparse.issparse(matrix) else np.atleast_2d(matrix))
        if matrix.shape[1] != len(self):
            raise ValueError(f"{matrix.shape[1]} coefficients cannot multiply {len(self)} entries")
        if not np.isfinite(matrix.data).all():
            raise ValueError("the coefficients of an expression must be finite")
        parts = [(matrix @ inner, term) for inner, term in self._parts]
        return Expression(matrix @ self.constant, parts)

    __rmatmul__ = premultiplied

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[np.object_]:
        """To NumPy this is one opaque object, which makes `sparse @ expression` come here."""
        box = np.empty((), object)
        box[()] = self
        return box

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, chosen: Any) -> "Expression":
        rows = np.atleast_1d(np.arange(len(self))[chosen])
        return Expression(self.constant[rows], [(inner[rows], term) for inner, term in self._parts])

    def __add__(self, other: "Expression | ArrayLike") -> "Expression":
        if not isinstance(other, Expression):
            return Expression(self.constant + self._constants(other), self._parts)
        if len(other) != len(self):
            raise ValueError(f"cannot add expressions of {len(self)} and {len(other)} entries")
        return Expression(self.constant + other.constant, self._parts + other._parts)

    def __mul__(self, factor: ArrayLike) -> "Expression":
        return self.premultiplied(_diagonal(self._constants(factor)))

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, divisor: ArrayLike) -> "Expression":
        return self * (1 / self._constants(divisor))

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __sub__(self, other: "Expression | ArrayLike") -> "Expression":
        return -(-self + other)

    def __rsub__(self, other: ArrayLike) -> "Expression":
        return -self + other

    def __repr__(self) -> str:
        return f"<Expression of {len(self)} entries>"

    def _constants(self, given: ArrayLike) -> Vector:
        if isinstance(given, Expression):
            raise TypeError("for a product of expressions, use Model.nonlinear")
        values = np.asarray(given, np.float64)
        if values.shape not in ((), (1,), (len(self),)):
            raise ValueError(f"an array of shape {values.shape} does not fit {len(self)} entries")
        if not np.isfinite(values).all():
            raise ValueError("the constants of an expression must be finite")
        return np.broadcast_to(values, len(self))


def _diagonal(values: Vector) -> sparse.csr_array:
    size = len(values)
    return sparse.csr_array((np.array(values), np.arange(size), np.arange(size + 1)), (size, size))
