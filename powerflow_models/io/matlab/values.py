"""MATLAB's values, and the budget that bounds the work done on them.

Numbers are 2-D arrays of floats or booleans, or sparse; a cell array is a 2-D array of objects;
text is `str`; a struct is a dict.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from powerflow_models.io import limits
from powerflow_models.io.limits import SourceError, check_size

Matrix = NDArray[Any]
Expression = Callable[[], Any]
"""As it is parsed. Calling it works out its value."""

_OBJECT_COST = 50  # handling one Python object takes at least as long as this many numbers


class Budget:
    """Charged before an array is made, so that a short file cannot ask for huge work."""

    def __init__(self) -> None:
        self._left = limits.MAX_TOTAL_VALUES
        self._steps_left = limits.MAX_STEPS

    def step(self, terms: int = 1) -> None:
        self._steps_left -= terms
        if self._steps_left < 0:
            limit = f"{limits.MAX_STEPS:,}"
            raise SourceError(f"the file takes more than the limit of {limit} steps to evaluate")

    def loop(self) -> None:
        self.step(10)

    def spend(self, *shape: float) -> None:
        check_size(*shape)
        self._left -= int(math.prod(shape))
        if self._left < 0:
            limit = f"{limits.MAX_TOTAL_VALUES:,}"
            raise SourceError(f"the file computes more than the limit of {limit} values")

    def numbers(self, value: Any) -> Matrix:
        """The value as a dense matrix, charged for one pass over it."""
        if isinstance(value, str | dict) or is_cell(value):
            raise SourceError(f"expected a number, but found {describe(value)}")
        self.spend(*value.shape)
        return value if isinstance(value, np.ndarray) else value.toarray()

    def floats(self, value: Any) -> Matrix:
        return self.numbers(value).astype(np.float64, copy=False)

    def scalar(self, value: Any) -> float:
        if self.numbers(value).size != 1:
            raise SourceError(f"expected one number, but found {describe(value)}")
        return float(value[0, 0])

    def copy(self, value: Any, depth: int = 0) -> Any:
        """Variables never share an array, so that assigning to a part can work in place."""
        limits.check_depth(depth)
        if isinstance(value, str):
            self.spend(_OBJECT_COST + len(value))
            return value
        self.spend(10 * _OBJECT_COST if depth else _OBJECT_COST)
        if isinstance(value, dict):
            return {name: self.copy(item, depth + 1) for name, item in value.items()}
        if is_cell(value):
            return cell([self.copy(item, depth + 1) for item in value.flat]).reshape(value.shape)
        self.spend(value.size if isinstance(value, np.ndarray) else value.nnz + value.shape[0])
        return value.copy()


def number(value: float) -> Matrix:
    return np.array([[value]], dtype=np.float64)


def cell(items: list[Any]) -> Matrix:
    """A cell array of one row."""
    return np.fromiter(items, dtype=object, count=len(items)).reshape(1, -1 if items else 0)


def is_cell(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def shape_of(value: Any) -> tuple[int, int]:
    if isinstance(value, str):
        return (1, len(value)) if value else (0, 0)
    return (1, 1) if isinstance(value, dict) else value.shape


def describe(value: Any) -> str:
    if isinstance(value, str):
        return f"the text {value[:40]!r}"
    if isinstance(value, dict):
        return "a struct"
    return "a {} by {} {}".format(*value.shape, "cell array" if is_cell(value) else "matrix")
