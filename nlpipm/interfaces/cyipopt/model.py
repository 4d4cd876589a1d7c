"""An object with cyipopt's callbacks, as a `Model`."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.evaluation.coercion import as_constraints, as_vector
from nlpipm.problem import Pattern, joined


class CyIpoptEvaluationError(ArithmeticError):
    """Raise this from a callback at a point where it has no value; the step is then shortened."""


class CallbackModel:
    """Many models keep a tape of their last evaluation, and ignore the x of a derivative. So, as
    in Ipopt, the values at a point come before its slopes, and those before its Hessian."""

    def __init__(self, source: Any, size: int, count: int) -> None:
        self._source, self._size, self._count = source, size, count
        for name in ("objective", "gradient", *(("constraints", "jacobian") if count else ())):
            if not callable(getattr(source, name, None)):
                raise ValueError(f"the callback {name!r} must be defined")
        self._valued = self._sloped = b""
        self.jacobian_pattern = joined([])
        self.hessian_pattern: Pattern | None = None
        if count:
            self.jacobian_pattern = self._pattern(
                "jacobianstructure", count, lambda: np.divmod(np.arange(count * size), size)
            )

    def ask_for_hessian(self) -> None:
        """Only now, as a model that is solved without one may be too large for a dense one."""
        if self.hessian_pattern is None and getattr(self._source, "hessian", None) is not None:
            size = self._size
            rows, columns = self._pattern("hessianstructure", size, lambda: np.tril_indices(size))
            for at in np.flatnonzero(rows < columns):  # with both triangles, each would count twice
                raise ValueError(
                    f"hessianstructure must give the lower triangle, but has the entry "
                    f"({rows[at]}, {columns[at]})"
                )
            self.hessian_pattern = Pattern(rows, columns)

    def forget(self) -> None:
        """Between solves, the user may change the model or evaluate it elsewhere."""
        self._valued = self._sloped = b""

    def values(self, x: Vector) -> tuple[float, Vector]:
        self._valued, self._sloped = x.tobytes(), b""
        return float(self._call("objective", 1, x)[0]), self._call("constraints", self._count, x)

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        if x.tobytes() != self._valued:
            self.values(x)
        entries, self._sloped = len(self.jacobian_pattern.rows), self._valued
        return self._call("gradient", self._size, x), self._call("jacobian", entries, x)

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Vector:
        assert self.hessian_pattern is not None
        if x.tobytes() != self._sloped:
            self.derivatives(x)
        return self._call("hessian", len(self.hessian_pattern.rows), x, y, objective_weight)

    def _call(self, name: str, size: int, x: Vector, *others: Any) -> Vector:
        if not size:
            return np.empty(0)
        try:
            found = getattr(self._source, name)(x.copy(), *others)
        except _evaluation_errors():
            return np.full(size, np.nan)
        if name == "constraints":
            return as_constraints(f"the result of {name}", found, size)
        return as_vector(f"the result of {name}", found if found is None else np.ravel(found), size)

    def _pattern(self, name: str, height: int, dense: Callable[[], Any]) -> Pattern:
        given = (getattr(self._source, name, None) or dense)()
        rows, columns = (np.array(given[axis], np.intp).ravel() for axis in (0, 1))
        if len(rows) != len(columns):
            raise ValueError(f"{name} gives {len(rows)} rows but {len(columns)} columns")
        if ((rows < 0) | (rows >= height) | (columns < 0) | (columns >= self._size)).any():
            raise ValueError(f"{name} has an entry outside the shape {(height, self._size)}")
        return Pattern(rows, columns)


def _evaluation_errors() -> tuple[type[Exception], ...]:
    """A model that has been switched over may still raise cyipopt's own."""
    theirs = getattr(sys.modules.get("cyipopt"), "CyIpoptEvaluationError", CyIpoptEvaluationError)
    return CyIpoptEvaluationError, theirs
