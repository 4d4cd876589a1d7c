"""Works out the values of a case file's expressions."""

from collections import Counter
from typing import Any

import numpy as np

from powerflow_models.io.matlab import indexing, operators
from powerflow_models.io.matlab.functions import FUNCTIONS
from powerflow_models.io.matlab.syntax import (
    Array,
    Block,
    Chain,
    Colon,
    Constant,
    Expression,
    Reference,
    Row,
    SourceError,
    Subscripts,
    Unary,
    Unreadable,
)
from powerflow_models.io.matlab.values import Budget, Matrix, cell, is_cell, number


class ExpressionEvaluator:
    def __init__(self) -> None:
        # A case is loaded by a call with no arguments, whose result is used.
        self.variables: dict[str, Any] = {"nargin": number(0), "nargout": number(1)}
        self._budget = Budget()
        self._ends: list[int] = []

    def _is_true(self, expression: Expression) -> bool:
        return operators.is_true(self._budget, self._value(expression))

    def _value(self, expression: Expression) -> Any:
        self._budget.step()
        match expression:
            case Constant(value):
                return value if isinstance(value, str) else number(value)
            case Reference():
                return self._reference(expression)
            case Unary(operator, operand):
                return operators.unary(self._budget, operator, self._value(operand))
            case Chain():
                return self._chain(expression)
            case Array():
                return self._array(expression)[0]
            case Unreadable(error):
                raise error
        raise SourceError("a lone : is allowed only as a subscript")

    def _chain(self, chain: Chain) -> Any:
        value = self._value(chain.first)
        for operator, operands in chain.operations:
            if operator == "'":
                value = operators.transpose(value)
            elif operator == ":":
                value = operators.span(self._budget, value, *map(self._value, operands))
            elif operator in ("&&", "||"):
                truth = operators.is_true(self._budget, value)
                settled = truth == (operator == "||")
                value = np.array([[truth if settled else self._is_true(operands[0])]])
            else:
                value = operators.binary(self._budget, operator, value, self._value(operands[0]))
        return value

    def _reference(self, reference: Reference) -> Any:
        name, steps = reference.name, reference.steps
        if name in self.variables:
            value = self.variables[name]
        elif name == "end" and self._ends:
            value = number(self._ends[-1])
        elif name == "exist" and len(steps) == 1 and isinstance(steps[0], Subscripts):
            return self._exists(*map(self._value, steps[0].items))
        elif name in FUNCTIONS:
            arguments = []
            if steps and isinstance(steps[0], Subscripts) and not steps[0].braces:
                arguments, steps = [self._value(item) for item in steps[0].items], steps[1:]
            function, least, most = FUNCTIONS[name]
            if not least <= len(arguments) <= most:
                raise SourceError(f"{name} is not supported with {len(arguments)} arguments")
            value = function(self._budget, *arguments)
        else:
            raise unknown(name, reference.line)
        for step in steps:
            value = self._part(value, step)
        return value

    def _exists(self, *arguments: Any) -> Matrix:
        match arguments:
            case (str(name), str(kind)) if kind == "var":
                return number(name in self.variables)
        raise SourceError("exist is supported only as exist(name, 'var')")

    def _part(self, value: Any, step: str | Subscripts) -> Any:
        if isinstance(step, str):
            if not isinstance(value, dict) or step not in value:
                raise SourceError(f"the field '{step}' is used but has not been set")
            return value[step]
        part = indexing.read(self._budget, *self._subscripts(value, step))
        if step.braces and (not is_cell(part) or part.size != 1):
            raise SourceError("braces must pick one item of a cell array")
        return part[0, 0] if step.braces else part

    def _subscripts(self, value: Any, subscripts: Subscripts) -> tuple[Matrix, list[Any]]:
        """The value as a dense array, and what its subscripts come to."""
        indices = []
        extents = indexing.extents(value, len(subscripts.items))
        for item, extent in zip(subscripts.items, extents, strict=True):
            self._ends.append(extent)
            indices.append(None if isinstance(item, Colon) else self._value(item))
            self._ends.pop()
        return (value if isinstance(value, np.ndarray) else self._budget.numbers(value)), indices

    def _array(self, array: Array) -> tuple[Any, list[int]]:
        """The value of brackets or braces, and the line of each of its rows."""
        blocks = []
        for part in array.parts:
            if isinstance(part, Row):
                try:
                    values = self._row(part, array.is_cell)
                    if isinstance(values, str) and len(array.parts) == 1:
                        return values, []
                    values = values if is_cell(values) else self._budget.numbers(values)
                except SourceError as error:
                    error.locate(part.line)
                    raise
                # Only a row that stays one row has a line of its own.
                part = Block(values, [part.line] if len(values) == 1 else [])
            if part.values.size:
                blocks.append(part)
        if not blocks:
            return np.empty((0, 0), dtype=object if array.is_cell else np.float64), []
        _check_widths(blocks, array)
        table = self._join([block.values for block in blocks], axis=0)
        return table, [line for block in blocks for line in block.lines]

    def _row(self, row: Row, in_braces: bool) -> Any:
        items = [self._value(item) for item in row.items]
        if in_braces:
            return cell(items)
        if all(isinstance(item, str) for item in items):
            self._budget.spend(sum(map(len, items)))
            return "".join(items)
        if any(map(is_cell, items)):
            items = [cell([item]) if isinstance(item, str) else item for item in items]
        items = [item if is_cell(item) else self._budget.numbers(item) for item in items]
        items = [item for item in items if item.size]
        if len({len(item) for item in items}) > 1:
            raise SourceError("the parts of this row differ in height")
        return self._join(items, axis=1) if items else np.empty((0, 0))

    def _join(self, parts: list[Matrix], axis: int) -> Matrix:
        if len(set(map(is_cell, parts))) > 1:
            raise SourceError("cannot join a cell array and a matrix")
        self._budget.spend(sum(part.size for part in parts))
        return np.concatenate(parts, axis=axis)


def _check_widths(blocks: list[Block], array: Array) -> None:
    """Blame the row that differs from most of the others, even if it is the first."""
    widths: Counter[int] = Counter()
    for block in blocks:
        widths[block.values.shape[1]] += len(block.values)
    usual, row = widths.most_common(1)[0][0], 1
    lines = [line for block in blocks for line in block.lines]
    for block in blocks:
        if (width := block.values.shape[1]) != usual:
            problem = f"row {row} has {width} values, but other rows have {usual}"
            if len(set(lines)) < len(lines) / 4 and not array.is_cell:
                problem += "; a semicolon ends a row, and a decimal comma splits a number in two"
            raise SourceError(problem, block.lines[0] if block.lines else 0)
        row += len(block.values)


def unknown(name: str, line: int) -> SourceError:
    problem = "is not a variable or a supported function (a case file is never executed)"
    return SourceError(f"`{name[:60]}` {problem}", line)
