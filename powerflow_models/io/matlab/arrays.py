"""Joins what stands between brackets or braces into a matrix, a cell array or a text."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from powerflow_models.io.limits import SourceError, located
from powerflow_models.io.matlab.values import Budget, Expression, Matrix, cell, is_cell


class Row(NamedTuple):
    items: list[Expression]
    line: int


class Block(NamedTuple):
    """Rows whose values are known: a 2-D array, and the line of each of its rows."""

    values: Any
    lines: list[int]


class Array:
    def __init__(self, budget: Budget, in_braces: bool) -> None:
        self._budget, self.is_cell = budget, in_braces
        self.parts: list[Row | Block] = []

    def __call__(self) -> Any:
        return self.with_lines()[0]

    def with_lines(self) -> tuple[Any, list[int]]:
        """The value, and the line of each of its rows."""
        self._budget.step()
        blocks = []
        for part in self.parts:
            if isinstance(part, Row):
                with located(part.line):
                    values = self._row(part)
                    if isinstance(values, str) and len(self.parts) == 1:
                        return values, []
                    values = values if is_cell(values) else self._budget.numbers(values)
                # Only a row that stays one row has a line of its own.
                part = Block(values, [part.line] if len(values) == 1 else [])
            if part.values.size:
                blocks.append(part)
        if not blocks:
            return np.empty((0, 0), dtype=object if self.is_cell else np.float64), []
        _check_widths(blocks, self.is_cell)
        table = self._join([block.values for block in blocks], axis=0)
        return table, [line for block in blocks for line in block.lines]

    def _row(self, row: Row) -> Any:
        items = [item() for item in row.items]
        if self.is_cell:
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


def _check_widths(blocks: list[Block], in_braces: bool) -> None:
    """Blame the row that differs from most of the others, even if it is the first."""
    widths: Counter[int] = Counter()
    for block in blocks:
        widths[block.values.shape[1]] += len(block.values)
    usual, row = widths.most_common(1)[0][0], 1
    lines = [line for block in blocks for line in block.lines]
    for block in blocks:
        if (width := block.values.shape[1]) != usual:
            problem = f"row {row} has {width} values, but other rows have {usual}"
            if len(set(lines)) < len(lines) / 4 and not in_braces:
                problem += "; a semicolon ends a row, and a decimal comma splits a number in two"
            raise SourceError(problem, block.lines[0] if block.lines else 0)
        row += len(block.values)
