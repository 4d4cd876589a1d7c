"""Works out the values of a .py case's expressions, as Python and NumPy would."""

import ast
import math
from contextlib import suppress
from typing import Any

import numpy as np

from powerflow_models.io import limits
from powerflow_models.io.limits import SourceError, check_size
from powerflow_models.io.matlab.constants import COLUMN_FUNCTIONS
from powerflow_models.io.matlab.values import Budget

_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_CODES = ("PQ", "PV", "REF", "NONE", "PW_LINEAR", "POLYNOMIAL")  # the rest are columns, from 0
_CONSTANTS: dict[str, float] = {"pi": math.pi, "inf": math.inf, "Inf": math.inf}
_CONSTANTS |= {"nan": math.nan, "NaN": math.nan}
_CONSTANTS |= {
    name: value - (name not in _CODES)
    for names in COLUMN_FUNCTIONS.values()
    for name, value in names.items()
}
_FILLS = {"zeros": 0.0, "ones": 1.0}


class ExpressionReader:
    """Numbers are floats, and a sequence is a list until `array` is applied to it."""

    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self._budget = Budget()

    def _value(self, node: ast.expr, depth: int = 0) -> Any:
        limits.check_depth(depth)
        self._budget.step()
        depth += 1
        match node:
            case ast.Constant(bool(value)):
                return np.bool_(value)
            case ast.Constant(int(value) | float(value)):
                return float(value)
            case ast.Constant(str() | None):
                return node.value
            case ast.List(items) | ast.Tuple(items):
                return [self._value(item, depth) for item in items]
            case ast.Dict(keys, values) if all(keys):
                pairs = ((key, value) for key, value in zip(keys, values, strict=True) if key)
                return {self._index(key, depth): self._value(item, depth) for key, item in pairs}
            case ast.Name(name) if name in self.variables:
                return self.variables[name]
            case ast.Name(name) | ast.Attribute(ast.Name(), name) if name in _CONSTANTS:
                return float(_CONSTANTS[name])
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return self._array(self._value(operand, depth)) * (-1) ** isinstance(sign, ast.USub)
            case ast.UnaryOp(ast.Not(), operand):
                return np.bool_(not self._value(operand, depth))
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
                if function := _OPERATORS.get(type(operator)):
                    return function(*self._sides(node, left, right, depth))
            case ast.Subscript(holder, key):
                part = self._value(holder, depth)[index := self._index(key, depth)]
                if not isinstance(index, str):  # which gives a table itself, never a copy
                    self.charge(part)
                return part
            case ast.Attribute(holder, "shape"):
                return list(map(float, self._array(self._value(holder, depth)).shape))
            case ast.Call(
                ast.Name(name) | ast.Attribute(ast.Name(), name), [argument, *kind], keywords
            ):
                if all(keyword.arg == "dtype" for keyword in keywords):
                    result = self._call(node, name, self._value(argument, depth))
                    return _cast(result, [*kind, *(keyword.value for keyword in keywords)])
        raise not_understood(node)

    def _sides(self, node: ast.expr, left: ast.expr, right: ast.expr, depth: int) -> list[Any]:
        sides = [self._value(side, depth) for side in (left, right)]
        kinds = set(map(type, sides))
        # Python would join, repeat or compare these whole, and NumPy adds two masks by `or`.
        whole = kinds & {str, type(None)} or (list in kinds and np.ndarray not in kinds)
        if whole or all(map(_is_mask, sides)):
            raise not_understood(node)
        sides = list(map(self._array, sides))
        self._budget.spend(1, *np.broadcast_shapes(*(side.shape for side in sides)))
        return sides

    def _call(self, node: ast.expr, name: str, argument: Any) -> Any:
        if name in ("array", "asarray"):
            return self._array(argument)
        if name in _FILLS:
            shape = [_whole(length) for length in np.ravel(self._array(argument))]
            self._budget.spend(1, *map(abs, shape))
            return np.full(shape, _FILLS[name])
        if name == "sqrt":
            return np.sqrt(self._array(argument))
        if name in ("float", "len"):
            return float(argument if name == "float" else len(argument))
        raise not_understood(node)

    def _array(self, value: Any) -> Any:
        """A copy as floats."""
        if isinstance(value, list) and value and isinstance(value[0], list):
            for row, items in enumerate(value, 1):
                if len(items) != len(value[0]):
                    problem = f"row {row} has {len(items)} values, but row 1 has {len(value[0])}"
                    raise SourceError(problem)
        check_size(self.charge(value))
        return np.array(value, np.float64)

    def charge(self, value: Any, depth: int = 0) -> int:
        """Count the values, as a list may hold another many times over."""
        limits.check_depth(depth)
        if isinstance(value, list | dict):
            self._budget.spend(20 * len(value))
            items = value.values() if isinstance(value, dict) else value
            return sum(self.charge(item, depth + 1) for item in items)
        size = value.size if isinstance(value, np.ndarray) else 1
        self._budget.spend(size)
        return size

    def _index(self, node: ast.expr, depth: int = 0) -> Any:
        if isinstance(node, ast.Tuple):
            return tuple(self._index(item, depth + 1) for item in node.elts)
        if isinstance(node, ast.Slice):
            bounds = (node.lower, node.upper, node.step)
            return slice(*(bound and self._index(bound, depth + 1) for bound in bounds))
        value = self._value(node, depth + 1)
        if _is_mask(value):
            return value
        if isinstance(value, list):
            self._budget.step(len(value))
            if len(set(chosen := list(map(_whole, value)))) < len(chosen):
                raise ValueError("a list of subscripts repeats one")
            return chosen
        return value if isinstance(value, str) else _whole(value)


def _cast(value: Any, kinds: list[ast.expr]) -> Any:
    match kinds:
        case [ast.Name("int" | "int64") | ast.Attribute(_, "int" | "int64")]:
            return np.trunc(value)
        case [] | [ast.Name("float" | "float64") | ast.Attribute(_, "float" | "float64")]:
            return value
    raise not_understood(kinds[-1])


def _is_mask(value: Any) -> bool:
    return isinstance(value, np.ndarray | np.bool_) and value.dtype == bool


def _whole(value: Any) -> int:
    if _is_mask(value) or not float(value).is_integer():
        raise ValueError(f"{value} is not a whole number")
    return int(value)


def not_understood(node: ast.AST) -> SourceError:
    problem = "a case file holds assignments of tables, and is never executed"
    what = type(node).__name__
    with suppress(RecursionError, ValueError):
        what = ast.unparse(node).partition("\n")[0]
    return SourceError(f"cannot understand `{what[:60]}`: {problem}", getattr(node, "lineno", 0))
