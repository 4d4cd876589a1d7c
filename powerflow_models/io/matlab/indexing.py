"""MATLAB's subscripts: counted from 1, column by column, with None standing for `:`."""

import math
from typing import Any

import numpy as np

from powerflow_models.io.limits import SourceError
from powerflow_models.io.matlab.values import Budget, Matrix, describe, is_cell


def extents(value: Any, count: int) -> tuple[int, ...]:
    """The length of each dimension, when a value has `count` subscripts."""
    if isinstance(value, str | dict):
        raise SourceError(f"subscripts on {describe(value)} are not supported")
    if count not in (1, 2):
        raise SourceError(f"expected 1 or 2 subscripts, but found {count}")
    return value.shape if count == 2 else (math.prod(value.shape),)


def read(budget: Budget, array: Matrix, subscripts: list[Any]) -> Matrix:
    places = _places(budget, array, subscripts, grow=False)
    budget.spend(*map(len, places))
    if len(places) == 2:
        return array[np.ix_(*places)]
    values, (subscript,) = array.T.flat[places[0]], subscripts
    if subscript is None:
        return values[:, None]
    if 1 in array.shape and array.size != 1 and 1 in subscript.shape:
        return values[None, :] if array.shape[0] == 1 else values[:, None]
    if subscript.dtype == bool:
        return values[None, :] if subscript.shape[0] == 1 else values[:, None]
    return values.reshape(subscript.shape, order="F")


def write(budget: Budget, array: Matrix, subscripts: list[Any], value: Matrix) -> Matrix:
    """Assign in place if the array need not grow, and return the array."""
    if array.shape == (0, 0) and len(subscripts) == 2:
        # On an empty array, a colon takes its length from the value.
        lengths = [n if s is None else 0 for s, n in zip(subscripts, value.shape, strict=True)]
        array = np.zeros(lengths, dtype=value.dtype)
    if array.size == 0 and array.dtype != bool:  # a logical array stays logical
        array = array.astype(np.result_type(array, value), copy=False)
    if is_cell(array) != is_cell(value):
        raise SourceError(f"cannot put {describe(value)} into {describe(array)}")
    places = _places(budget, array, subscripts, grow=True)
    shape = tuple(map(len, places))
    budget.spend(*shape)
    if len(shape) == 1:
        fits = value.size == shape[0]
    else:
        fits = [n for n in value.shape if n != 1] == [n for n in shape if n != 1]
    if not fits and value.size != 1:
        raise SourceError(f"{describe(value)} does not fit {' by '.join(map(str, shape))} places")
    array = _grown(budget, array, [int(each.max(initial=-1)) + 1 for each in places])
    if len(places) == 1:
        array[np.unravel_index(places[0], array.shape, order="F")] = value.ravel(order="F")
    else:
        array[np.ix_(*places)] = value.reshape(shape) if fits else value
    return array


def delete(budget: Budget, array: Matrix, subscripts: list[Any]) -> Matrix:
    places = _places(budget, array, subscripts, grow=False)
    budget.spend(*array.shape)
    if len(places) == 1 and 1 in array.shape:
        return np.delete(array, places[0], axis=int(array.shape[0] == 1))
    if len(places) == 2:
        for axis in (0, 1):
            if subscripts[1 - axis] is None:
                return np.delete(array, places[axis], axis=axis)
    raise SourceError("only whole rows or columns can be deleted")


def _places(budget: Budget, array: Matrix, subscripts: list[Any], grow: bool) -> list[Matrix]:
    places = []
    for subscript, extent in zip(subscripts, extents(array, len(subscripts)), strict=True):
        if subscript is None:
            budget.spend(extent)
            places.append(np.arange(extent))
            continue
        index = budget.numbers(subscript).ravel(order="F")
        if index.dtype == bool:
            index = np.flatnonzero(index) + 1
        wrong = index[(index < 1) | (index != np.floor(index))]
        if len(wrong):
            raise SourceError(f"the subscript {wrong[0]:g} is not a positive whole number")
        last = float(index.max(initial=0))
        if last > extent:
            if not grow:
                raise SourceError(f"the subscript {last:g} is outside {describe(array)}")
            budget.spend(last)
        places.append(index.astype(np.intp) - 1)
    return places


def _grown(budget: Budget, array: Matrix, needed: list[int]) -> Matrix:
    rows, columns = array.shape
    if len(needed) == 2:
        shape = (max(rows, needed[0]), max(columns, needed[1]))
    elif needed[0] <= array.size:
        return array
    elif rows <= 1 or columns == 1:
        shape = (1, needed[0]) if rows <= 1 else (needed[0], 1)
    else:
        raise SourceError(f"the subscript {needed[0]} is outside {describe(array)}")
    if shape == array.shape:
        return array
    budget.spend(*shape)
    grown = np.zeros(shape, dtype=array.dtype)
    if is_cell(array):
        grown.fill(np.empty((0, 0)))
    if array.size:
        grown[:rows, :columns] = array
    return grown
