"""Reads the fields that one of PYPOWER's .py cases defines, from its syntax tree alone."""

import ast
import itertools
import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from powerflow_models.case import Origin
from powerflow_models.io import limits
from powerflow_models.io.fields import VERSION_1_OUTPUTS, pick_struct
from powerflow_models.io.limits import SourceError
from powerflow_models.io.pypower.expressions import ExpressionReader, not_understood

_TOKEN = re.compile(r"\w[\w.]*|\S")


def read_py(text: str, path: str, name: str) -> tuple[dict[str, Any], Origin]:
    """The case is what the function of the file's `name` returns, or else the first function."""
    reader = _Reader()
    if (case := reader.module(_parse(text), name)) is None:
        case = reader.variables.get(pick_struct(reader.variables))
    reader.charge(case)
    if isinstance(case, list) and len(case) >= 4:
        case = dict(zip(VERSION_1_OUTPUTS, case, strict=False)) | {"version": "1"}
    if not isinstance(case, dict):
        raise SourceError("this is not a PYPOWER case: it defines no dict of tables")
    return case, Origin(path, reader.field_lines, reader.row_lines)


def _parse(text: str) -> ast.Module:
    if next(itertools.islice(_TOKEN.finditer(text), limits.MAX_PYTHON_TOKENS, None), None):
        raise SourceError(f"more than the limit of {limits.MAX_PYTHON_TOKENS:,} tokens")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text)
    except SyntaxError as error:
        raise SourceError(f"this is not valid Python: {error.msg}", error.lineno or 0) from None
    except (RecursionError, MemoryError):
        raise SourceError("nested deeper than Python's limit") from None


class _Reader(ExpressionReader):
    def __init__(self) -> None:
        super().__init__()
        self.field_lines: dict[str, int] = {}
        self.row_lines: dict[str, Any] = {}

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
            try:
                with limits.located(statement.lineno):
                    if (returned := self._apply(statement)) is not None:
                        return returned
            except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
                problem = f"this cannot be worked out: {str(error)[:80]}"
                raise SourceError(problem, statement.lineno) from None
        return None

    def _apply(self, statement: ast.stmt) -> Any:
        match statement:
            case ast.Import() | ast.ImportFrom() | ast.Pass() | ast.Expr(ast.Constant()):
                pass
            case ast.If(ast.Compare(ast.Name("__name__"), [ast.Eq()]), _, []):
                pass  # for running the file as a script
            case ast.If(test, body, otherwise):
                return self._run(body if self._value(test) else otherwise)
            case ast.Return(value) if value:
                return self._value(value)
            case ast.Assign([target], value) | ast.AnnAssign(target, _, value) if value:
                self._store(target, self._value(value), value)
            case ast.AugAssign(target, operator, value):
                result = self._value(ast.BinOp(target, operator, value))
                if isinstance(old := self._value(target), np.ndarray):
                    old[...] = result  # in place, as another name may share the array
                self._store(target, old if isinstance(old, np.ndarray) else result, value)
            case ast.For(ast.Name(name), source, body, []):
                for item in self._items(source):
                    self._budget.loop()
                    self.variables[name] = item
                    if (returned := self._run(body)) is not None:
                        return returned
            case _:
                raise not_understood(statement)
        return None

    def _items(self, source: ast.expr) -> Iterable[Any]:
        match source:
            case ast.Call(ast.Name("range"), bounds, []):
                return map(float, range(*map(self._index, bounds)))
        items = self._value(source)
        if not isinstance(items, list | np.ndarray):
            raise not_understood(source)
        return items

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
                    raise not_understood(target)
                container[index] = value
            case _:
                raise not_understood(target)

    def _note_lines(self, field: str, source: ast.expr) -> None:
        self.field_lines[field] = source.lineno
        table = source.args[0] if isinstance(source, ast.Call) and source.args else source
        if isinstance(table, ast.List):
            self.row_lines[field] = np.array([row.lineno for row in table.elts])
