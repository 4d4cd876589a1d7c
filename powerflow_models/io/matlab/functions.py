"""The only functions a case file may name: pure ones, implemented here."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from powerflow_models.case import Gen
from powerflow_models.io.limits import SourceError
from powerflow_models.io.matlab.constants import DC_LINE_COLUMNS
from powerflow_models.io.matlab.operators import elementwise
from powerflow_models.io.matlab.values import (
    Budget,
    Matrix,
    cell,
    describe,
    is_cell,
    number,
    shape_of,
)


def _map(function: Callable[[Matrix], Matrix], budget: Budget, value: Any) -> Matrix:
    values = budget.floats(value)
    result = function(values)
    lost = values[np.isnan(result) & np.isfinite(values)]
    if len(lost):
        raise SourceError(f"{function.__name__} of {lost[0]:g} is not a real number")
    return result


def _round(values: Matrix) -> Matrix:
    """Halves go away from zero, unlike in NumPy."""
    whole = np.trunc(values)
    return whole + np.sign(values) * (np.abs(values - whole) >= 0.5)


def _shape(budget: Budget, sizes: tuple[Any, ...]) -> tuple[int, int]:
    """The size that `n`, `m, n` or `[m n]` asks for."""
    lengths = [float(n) for size in sizes for n in budget.floats(size).flat[:3]] or [1.0]
    if len(lengths) > 2 or not all(n.is_integer() for n in lengths):
        raise SourceError("a size must be one or two whole numbers")
    budget.spend(max(0, *lengths))
    return max(0, int(lengths[0])), max(0, int(lengths[-1]))


def _filled(value: float, budget: Budget, *sizes: Any) -> Matrix:
    shape = _shape(budget, sizes)
    budget.spend(*shape)
    return np.full(shape, value)


def _eye(budget: Budget, *sizes: Any) -> Matrix:
    matrix = _filled(0.0, budget, *sizes)
    np.fill_diagonal(matrix, 1)
    return matrix


def _repmat(budget: Budget, value: Any, *sizes: Any) -> Matrix:
    tile = value if is_cell(value) else budget.numbers(value)
    down, across = _shape(budget, sizes)
    budget.spend(down * tile.shape[0], across * tile.shape[1])
    return np.tile(tile, (down, across))


def _reshape(budget: Budget, value: Any, *sizes: Any) -> Matrix:
    values = budget.numbers(value)
    given = [n for n in sizes if shape_of(n) != (0, 0)]
    if len(given) == 1 and len(sizes) == 2:  # [] stands for the length that fits
        other = number(values.size // (budget.scalar(given[0]) or 1))
        sizes = tuple(other if shape_of(n) == (0, 0) else n for n in sizes)
    if math.prod(shape := _shape(budget, sizes)) != values.size:
        raise SourceError("cannot reshape {} to {} by {}".format(describe(values), *shape))
    return values.reshape(shape, order="F")


def _linspace(budget: Budget, first: Any, last: Any, count: Any) -> Matrix:
    length = _shape(budget, (number(1), number(budget.scalar(count))))[1]
    # Counted down, as a single point is the last.
    return np.linspace(budget.scalar(last), budget.scalar(first), length)[None, ::-1]


def _isequal(budget: Budget, first: Any, second: Any) -> Matrix:
    if isinstance(first, str) and isinstance(second, str):
        return np.array([[first == second]])
    return np.array([[np.array_equal(budget.numbers(first), budget.numbers(second))]])


def _size(budget: Budget, value: Any, dimension: Any = None) -> Matrix:
    if dimension is None:
        return np.array([shape_of(value)], dtype=np.float64)
    return number(shape_of(value)[_axis(budget, dimension)])


def _axis(budget: Budget, dimension: Any) -> int:
    if budget.scalar(dimension) not in (1, 2):
        raise SourceError("a dimension must be 1 or 2")
    return int(budget.scalar(dimension)) - 1


def _find(budget: Budget, value: Any) -> Matrix:
    values = budget.numbers(value)
    found = np.flatnonzero(values.T) + 1.0
    return found[None, :] if values.shape[0] == 1 else found[:, None]


def _reduce(function: Any, budget: Budget, value: Any, dimension: Any = None) -> Matrix:
    values = budget.floats(value)
    if dimension is None and values.shape == (0, 0):
        return function(values, keepdims=True)
    axis = int(values.shape[0] == 1) if dimension is None else _axis(budget, dimension)
    budget.spend(values.shape[1 - axis])
    return function(values, axis=axis, keepdims=True)


def _extreme(function: np.ufunc, budget: Budget, value: Any, other: Any = None) -> Matrix:
    if other is not None:
        return elementwise(budget, function, budget.floats(value), budget.floats(other))
    if budget.floats(value).size == 0:
        return np.empty((0, 0))
    return _reduce(function.reduce, budget, value)


def _struct(budget: Budget, *items: Any) -> dict[str, Any]:
    names, values = items[::2], items[1::2]
    if len(names) != len(values) or not all(isinstance(name, str) for name in names):
        raise SourceError("struct takes pairs of a name and a value")
    if any(is_cell(value) and value.size != 1 for value in values):
        raise SourceError("arrays of structs are not supported")
    return {n: v[0, 0] if is_cell(v) else v for n, v in zip(names, values, strict=True)}


def _sparse(budget: Budget, *arguments: Any) -> Any:
    from scipy.sparse import csr_array

    if len(arguments) == 1:
        return csr_array(budget.floats(arguments[0]))
    if len(arguments) == 2:
        return csr_array(_shape(budget, arguments))
    if len(arguments) == 4:
        raise SourceError("sparse does not take 4 arguments")
    parts = [budget.floats(each).ravel(order="F") for each in arguments[:3]]
    if len({len(part) for part in parts} - {1}) > 1:
        raise SourceError("the rows, columns and values of a sparse matrix differ in length")
    rows, columns, values = np.broadcast_arrays(*parts)
    sizes = arguments[3:5] or (number(rows.max(initial=0)), number(columns.max(initial=0)))
    shape = _shape(budget, sizes)
    for index, extent in zip((rows, columns), shape, strict=True):
        wrong = index[(index < 1) | (index > extent) | (index != np.floor(index))]
        if len(wrong):
            raise SourceError(f"the subscript {wrong[0]:g} is not a whole number in 1 to {extent}")
    return csr_array((values, (rows.astype(int) - 1, columns.astype(int) - 1)), shape=shape)


def _isfield(budget: Budget, value: Any, name: Any) -> Matrix:
    if not isinstance(name, str):
        raise SourceError(f"expected the name of a field, but found {describe(name)}")
    return np.array([[isinstance(value, dict) and name in value]])


def _isload(budget: Budget, gen: Any) -> Matrix:
    table = budget.floats(gen)
    if table.shape[1] <= Gen.PMIN:
        raise SourceError(f"isload takes rows of the gen table, not {describe(table)}")
    return (table[:, [Gen.PMIN]] < 0) & (table[:, [Gen.PMAX]] == 0)


def _toggle_dcline(budget: Budget, case: Any, switch: Any) -> Any:
    """DC lines are modelled anyway."""
    if not isinstance(switch, str) or switch.lower() != "on":
        raise SourceError("toggle_dcline is supported only with 'on'")
    return case


def _pairwise(function: Any, budget: Budget, first: Any, second: Any) -> Matrix:
    return elementwise(budget, function, budget.floats(first), budget.floats(second))


def _mod(values: Matrix, divisor: Matrix) -> Matrix:
    return np.where(divisor == 0, values, np.mod(values, divisor))


def _cell(budget: Budget, *sizes: Any) -> Matrix:
    return _repmat(budget, cell([np.empty((0, 0))]), *sizes)


def _ismember(budget: Budget, value: Any, among: Any) -> Matrix:
    if is_cell(among):
        names = {item for item in budget.copy(among).flat if isinstance(item, str)}
        return _each_text(budget, value, names.__contains__)
    return np.isin(_sortable(budget, value), _sortable(budget, among))


def _strcmp(fold: Callable[[str], str], budget: Budget, first: Any, second: Any) -> Matrix:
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


def _as_set(function: Callable[..., Matrix], budget: Budget, *values: Any) -> Matrix:
    """The sorted result is a row only if it comes from rows."""
    sets = [_sortable(budget, value) for value in values]
    deciding = sets[:1] if function is np.setdiff1d else sets
    return function(*sets).reshape((1, -1) if all(len(s) == 1 for s in deciding) else (-1, 1))


def _along(function: Callable[..., Matrix], budget: Budget, value: Any) -> Matrix:
    values = _sortable(budget, value)
    return function(values, axis=int(len(values) == 1))


def _char(budget: Budget, value: Any) -> str:
    code = budget.scalar(value)
    if not (code.is_integer() and 0 <= code < 0xD800):
        raise SourceError(f"{code:g} is not a character code")
    return chr(int(code))


def _num2str(budget: Budget, value: Any) -> str:
    if not (whole := budget.scalar(value)).is_integer():
        raise SourceError(f"num2str is supported only for whole numbers, not {whole:g}")
    return f"{whole:.0f}"


def _sprintf(budget: Budget, form: Any, *values: Any) -> str:
    """With one whole number or text for each %d or %s."""
    plain = _CONVERSION.split(budget.copy(form)) if isinstance(form, str) else []
    if len(plain) != len(values) + 1 or re.search(r"[%\\]", "".join(plain)):
        raise SourceError("sprintf is supported only with one value for each %d or %s")
    text = plain[0]
    for conversion, value, rest in zip(_CONVERSION.findall(form), values, plain[1:], strict=True):
        if (conversion == "%s") != isinstance(value, str):
            raise SourceError("sprintf takes text for %s, and a whole number for %d")
        given = budget.copy(value) if conversion == "%s" else int(_num2str(budget, value))
        text += conversion % given + rest
    return text


_CONVERSION = re.compile(r"%(?:s|0?[0-9]{0,2}[di])")
_AS_IN_NUMPY = (
    "abs sqrt exp log log10 sin cos tan asin acos atan deg2rad rad2deg floor ceil sign "
    "isinf isnan isfinite"
)
_MAPS = {name: getattr(np, name) for name in _AS_IN_NUMPY.split()}
_MAPS |= {"fix": np.trunc, "round": _round}
_PAIRS = {"mod": _mod, "rem": np.fmod, "atan2": np.arctan2, "hypot": np.hypot}
_SETS: dict[str, Any] = {"setdiff": np.setdiff1d, "union": np.union1d, "intersect": np.intersect1d}
_FILLS = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False, "pi": math.pi}
_FILLS |= {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}

# Each function, with the least and the most arguments it takes.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int, float]] = {
    **{name: (partial(_map, function), 1, 1) for name, function in _MAPS.items()},
    **{name: (partial(_filled, value), 0, 2) for name, value in _FILLS.items()},
    "eps": (lambda _: number(2.0**-52), 0, 0),
    "eye": (_eye, 0, 2),
    "repmat": (_repmat, 2, 3),
    "reshape": (_reshape, 2, 3),
    "linspace": (_linspace, 3, 3),
    "isequal": (_isequal, 2, 2),
    "size": (_size, 1, 2),
    "numel": (lambda _, value: number(math.prod(shape_of(value))), 1, 1),
    "length": (lambda _, value: number(min(shape_of(value)) and max(shape_of(value))), 1, 1),
    "isempty": (lambda _, value: np.array([[0 in shape_of(value)]]), 1, 1),
    "isfield": (_isfield, 2, 2),
    "find": (_find, 1, 1),
    "sum": (partial(_reduce, np.sum), 1, 2),
    "any": (partial(_reduce, np.any), 1, 2),
    "all": (partial(_reduce, np.all), 1, 2),
    "min": (partial(_extreme, np.fmin), 1, 2),
    "max": (partial(_extreme, np.fmax), 1, 2),
    "mean": (partial(_reduce, np.mean), 1, 2),
    "prod": (partial(_reduce, np.prod), 1, 2),
    "nnz": (lambda budget, value: number(budget.numbers(value).astype(bool).sum()), 1, 1),
    "double": (Budget.floats, 1, 1),
    "logical": (lambda budget, value: budget.floats(value) != 0, 1, 1),
    **{name: (partial(_pairwise, function), 2, 2) for name, function in _PAIRS.items()},
    "sort": (partial(_along, np.sort), 1, 1),
    "cumsum": (partial(_along, np.cumsum), 1, 1),
    "unique": (partial(_as_set, np.unique), 1, 1),
    **{name: (partial(_as_set, function), 2, 2) for name, function in _SETS.items()},
    "ismember": (_ismember, 2, 2),
    "strcmp": (partial(_strcmp, str), 2, 2),
    "strcmpi": (partial(_strcmp, str.lower), 2, 2),
    "num2str": (_num2str, 1, 1),
    "sprintf": (_sprintf, 1, math.inf),
    "cell": (_cell, 1, 2),
    "idx_dcline": (lambda _: {name: number(at) for name, at in DC_LINE_COLUMNS.items()}, 0, 0),
    "isload": (_isload, 1, 1),
    "toggle_dcline": (_toggle_dcline, 2, 2),
    "char": (_char, 1, 1),
    "struct": (_struct, 0, math.inf),
    "sparse": (_sparse, 1, 6),
}
