"""Reads the fields that one of PYPOWER's .py cases defines, from its syntax tree alone."""

import ast
import itertools
import math
import re
import warnings
from typing import Any

import numpy as np

from powerflow_models.case import Origin
from powerflow_models.errors import CaseError
from powerflow_models.io import limits
from powerflow_models.io.fields import VERSION_1_OUTPUTS, pick_struct
from powerflow_models.io.matlab.constants import COLUMN_FUNCTIONS
from powerflow_models.io.matlab.syntax import SourceError
from powerflow_models.io.matlab.values import Budget, check_size

_TOKEN = re.compile(r"\w[\w.]*|\S")
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_CODES = ("PQ", "PV", "REF", "NONE", "PW_LINEAR", "POLYNOMIAL")  # the rest are columns, from 0
_CONSTANTS: dict[str, float] = {"pi": math.pi, "inf": math.inf, "Inf": math.inf, "nan": math.nan}
_CONSTANTS |= {
    name: value - (name not in _CODES)
    for names in COLUMN_FUNCTIONS.values()
    for name, value in names.items()
}
_FILLS = {"zeros": 0.0, "ones": 1.0}


def read_py(text: str, path: str, name: str) -> tuple[dict[str, Any], Origin]:
    """The case is what the function of the file's `name` returns, or else the first function."""
    reader = _Reader()
    try:
        with np.errstate(all="ignore"):
            case = reader.module(_parse(text), name)
        if case is None:
            case = reader.variables.get(pick_struct(reader.variables, path))
        reader.charge(case)
    except SourceError as error:
        line = error.line or reader.line
        raise CaseError(f"{path}{f', line {line}' * bool(line)}: {error.problem}") from None
    if isinstance(case, list) and len(case) >= 4:
        case = dict(zip(VERSION_1_OUTPUTS, case, strict=False)) | {"version": "1"}
    if not isinstance(case, dict):
        raise CaseError(f"{path}: this is not a PYPOWER case: it defines no dict of tables")
    return case, Origin(path, reader.field_lines, reader.row_lines)


def _parse(text: str) -> ast.Module:
    if next(itertools.islice(_TOKEN.finditer(text), limits.MAX_PYTHON_TOKENS, None), None):
        raise SourceError(f"more than the limit of {limits.MAX_PYTHON_TOKENS:,} tokens")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(text)
    except SyntaxError as error:
        raise SourceError(f"this is not valid Python: {error.msg}", error.lineno or 0) from None
    except (RecursionError, MemoryError):
        raise SourceError("nested deeper than Python's limit") from None


class _Reader:
    """Numbers are floats, and a sequence is a list until `array` is applied to it."""

    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self.field_lines: dict[str, int] = {}
        self.row_lines: dict[str, Any] = {}
        self.line = 0
        self._budget = Budget()

    def module(self, tree: ast.Module, name: str) -> Any:
        functions = [node for node in tree.body if isinstance(node, ast.FunctionDef)]
        self._run([node for node in tree.body if not isinstance(node, ast.FunctionDef)])
        if not functions:
            return None
        chosen = next((each for each in functions if each.name == name), functions[0])
        for parameter, default in zip(
            chosen.args.args[::-1], chosen.args.defaults[::-1], strict=False
        ):
            self.variables[parameter.arg] = self._value(default)
        return self._run(chosen.body)

    def _run(self, statements: list[ast.stmt]) -> Any:
        """What the statements return, if anything."""
        for statement in statements:
            self.line = statement.lineno
            try:
                if (returned := self._apply(statement)) is not None:
                    return returned
            except (ArithmeticError, LookupError, TypeError, ValueError) as error:
                raise SourceError(f"this cannot be worked out: {str(error)[:80]}") from None
        return None

    def _apply(self, statement: ast.stmt) -> Any:
        match statement:
            case ast.Import() | ast.ImportFrom() | ast.Pass() | ast.Expr(ast.Constant()):
                pass
            case ast.If(ast.Compare(ast.Name("__name__"), [ast.Eq()]), _, []):
                pass  # for running the file as a script
            case ast.Return(value) if value:
                return self._value(value)
            case ast.Assign([target], value) | ast.AnnAssign(target, _, value) if value:
                self._store(target, self._value(value), value)
            case ast.AugAssign(target, operator, value):
                result = self._value(ast.BinOp(target, operator, value))
                if isinstance(old := self._value(target), np.ndarray):
                    old[...] = result  # in place, as another name may share the array
                self._store(target, old if isinstance(old, np.ndarray) else result, value)
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), bounds, []), body, []):
                for count in range(*(self._index(each) for each in bounds)):
                    self._budget.loop()
                    self.variables[name] = float(count)
                    if (returned := self._run(body)) is not None:
                        return returned
            case _:
                raise _not_understood(statement)
        return None

    def _store(self, target: ast.expr, value: Any, source: ast.expr) -> None:
        match target:
            case ast.Name(name):
                self.variables[name] = value
            case ast.Subscript(holder, key):
                container, index = self._value(holder), self._index(key)
                if isinstance(container, np.ndarray):
                    self._budget.spend(np.size(container[index]))
                    value = self._array(value)
                elif isinstance(index, str):
                    self._note_lines(index, source)
                else:
                    raise _not_understood(target)
                container[index] = value
            case _:
                raise _not_understood(target)

    def _note_lines(self, field: str, source: ast.expr) -> None:
        self.field_lines[field] = source.lineno
        table = source.args[0] if isinstance(source, ast.Call) and source.args else source
        if isinstance(table, ast.List):
            self.row_lines[field] = np.array([row.lineno for row in table.elts])

    def _value(self, node: ast.expr, depth: int = 0) -> Any:
        if depth > limits.MAX_NESTING:
            raise SourceError(f"nested deeper than the limit of {limits.MAX_NESTING} levels")
        self._budget.step()
        depth += 1
        match node:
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
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                sides = [self._value(side, depth) for side in (left, right)]
                if not any(isinstance(side, np.ndarray) for side in sides) and list in map(
                    type, sides
                ):
                    raise _not_understood(node)  # Python would join or repeat the lists
                sides = list(map(self._array, sides))
                self._budget.spend(1, *np.broadcast_shapes(*(side.shape for side in sides)))
                return _OPERATORS[type(operator)](*sides)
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
        raise _not_understood(node)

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
        raise _not_understood(node)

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
        if depth > limits.MAX_NESTING:
            raise SourceError(f"nested deeper than the limit of {limits.MAX_NESTING} levels")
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
        if isinstance(value, list):
            self._budget.step(len(value))
            if len(set(chosen := list(map(_whole, value)))) < len(chosen):
                raise ValueError("a list of subscripts repeats one")
            return chosen
        return value if isinstance(value, str) else _whole(value)


def _cast(value: Any, kinds: list[ast.expr]) -> Any:
    match kinds:
        case [ast.Name(name) | ast.Attribute(_, name)] if name in ("int", "int64"):
            return np.trunc(value)
        case [ast.Name(name) | ast.Attribute(_, name)] if name in ("float", "float64"):
            return value
        case []:
            return value
    raise _not_understood(kinds[-1])


def _whole(value: Any) -> int:
    if not float(value).is_integer():
        raise ValueError(f"{value} is not a whole number")
    return int(value)


def _not_understood(node: ast.AST) -> SourceError:
    problem = "a case file holds assignments of tables, and is never executed"
    what = ast.unparse(node.func) if isinstance(node, ast.Call) else type(node).__name__
    return SourceError(f"cannot understand this {what[:60]}: {problem}", getattr(node, "lineno", 0))
