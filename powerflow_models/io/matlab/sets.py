"""The functions that search, compare and sort lists of numbers or of names."""

from collections.abc import Callable
from typing import Any

import numpy as np

from powerflow_models.io.matlab.values import Budget, Matrix, SourceError, cell, is_cell


def ismember(budget: Budget, value: Any, among: Any) -> Matrix:
    if is_cell(among):
        names = {item for item in budget.copy(among).flat if isinstance(item, str)}
        return _each_text(budget, value, names.__contains__)
    return np.isin(_sortable(budget, value), _sortable(budget, among))


def strcmp(fold: Callable[[str], str], budget: Budget, first: Any, second: Any) -> Matrix:
    text, other = (first, second) if isinstance(first, str) else (second, first)
    if not isinstance(text, str):
        raise SourceError("one of the two values compared must be text")
    wanted = fold(budget.copy(text))
    return _each_text(budget, other, lambda item: fold(item) == wanted)


def _each_text(budget: Budget, value: Any, test: Callable[[str], bool]) -> Matrix:
    items = budget.copy(value if is_cell(value) else cell([value]))
    found = [isinstance(item, str) and test(item) for item in items.flat]
    return np.array(found, bool).reshape(items.shape)


def _sortable(budget: Budget, value: Any) -> Matrix:
    """The numbers, charged for the many passes that sorting takes."""
    values = budget.floats(value)
    budget.step(values.size // 10)
    return values


def as_set(function: Callable[..., Matrix], budget: Budget, *values: Any) -> Matrix:
    """The sorted result is a row only if it comes from rows."""
    sets = [_sortable(budget, value) for value in values]
    deciding = sets[:1] if function is np.setdiff1d else sets
    return function(*sets).reshape((1, -1) if all(len(s) == 1 for s in deciding) else (-1, 1))


def along(function: Callable[..., Matrix], budget: Budget, value: Any) -> Matrix:
    values = _sortable(budget, value)
    return function(values, axis=int(len(values) == 1))
