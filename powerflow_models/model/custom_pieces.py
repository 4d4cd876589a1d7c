"""Run users' pieces, and check what they added: the engine's native kernels trust every index."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from nlpipm import Pattern
from powerflow_models.model.builder import Model, Piece, Rows, require_room
from powerflow_models.model.terms import Term, shaped
from powerflow_models.network.elements import Indices, Vector


def add_custom_pieces(model: Model, pieces: Iterable[Piece]) -> None:
    trusted = {id(term) for rows in _blocks(model).values() for term in rows.terms}
    for piece in pieces:
        piece(model)
    for name, variables in model.variables.items():
        require_room(name, variables.lower, variables.upper)
        if not np.isfinite(variables.start).all():
            raise ValueError(f"the start of {name!r} must be finite")
    for name, rows in _blocks(model).items():
        if rows.constant.ndim != 1 or not np.isfinite(rows.constant).all():
            raise ValueError(f"the constant of {name!r} must be a vector of finite numbers")
        for part in rows.linear:
            _checked_pattern(name, part.rows, part.variables, len(rows), model.size)
            if not np.isfinite(part.coefficients).all():
                raise ValueError(f"the coefficients of {name!r} must be finite")
        rows.terms[:] = [
            term if id(term) in trusted else _Checked(name, term, len(rows), model.size)
            for term in rows.terms
        ]


def _blocks(model: Model) -> dict[str, Rows]:
    return {"the cost": model.cost} | model.equalities | model.inequalities


def _checked_pattern(
    name: str, rows: ArrayLike, columns: ArrayLike, height: int, width: int
) -> Pattern:
    sides: list[Indices] = []
    for given, size, what in ((rows, height, "row"), (columns, width, "variable")):
        indices = np.asarray(given)
        if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
            raise ValueError(f"{name}: a pattern must be two vectors of integers")
        for index in indices[(indices < 0) | (indices >= size)]:
            raise ValueError(f"{name}: there is no {what} {index}; there are {size}, from 0")
        sides.append(indices.astype(np.intp))
    if len(sides[0]) != len(sides[1]):
        raise ValueError(f"{name}: a pattern has {len(sides[0])} rows but {len(sides[1])} columns")
    return Pattern(*sides)


class _Checked:
    """A term whose every result is held to the length of its pattern."""

    def __init__(self, name: str, term: Term, rows: int, size: int) -> None:
        self._name, self._term, self._rows = name, term, rows
        first, second = term.jacobian_pattern, term.hessian_pattern
        self.jacobian_pattern = _checked_pattern(name, first[0], first[1], rows, size)
        self.hessian_pattern = _checked_pattern(name, second[0], second[1], size, size)

    def values(self, x: Vector) -> Vector:
        return shaped(self._term.values(x), (self._rows,), f"a value of {self._name}")

    def jacobian(self, x: Vector) -> Vector:
        shape = self.jacobian_pattern.rows.shape
        return shaped(self._term.jacobian(x), shape, f"a Jacobian of {self._name}")

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        shape = self.hessian_pattern.rows.shape
        return shaped(self._term.hessian(x, weights), shape, f"a Hessian of {self._name}")
