"""Works out the values that a file's statements define."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from powerflow_models.io.matlab import indexing
from powerflow_models.io.matlab.constants import COLUMN_FUNCTIONS
from powerflow_models.io.matlab.expression_evaluator import ExpressionEvaluator, unknown
from powerflow_models.io.matlab.syntax import (
    Array,
    Assignment,
    Expression,
    If,
    Jump,
    Loop,
    Outputs,
    SourceError,
    Statement,
    Subscripts,
    Switch,
    Unreadable,
)
from powerflow_models.io.matlab.values import cell, describe, is_cell, number


class Evaluator(ExpressionEvaluator):
    def __init__(self) -> None:
        super().__init__()
        self.field_lines: dict[str, int] = {}
        """The line that set each variable or field, by a path such as `mpc.bus`."""
        self.row_lines: dict[str, list[int]] = {}
        """The line of each row, for those that were written out as tables."""

    def run(self, statements: Iterable[Statement]) -> Jump | None:
        """Apply the statements in turn, up to the first jump."""
        for statement in statements:
            try:
                if jump := self._apply(statement):
                    return jump
            except SourceError as error:
                target = statement.target.path if isinstance(statement, Assignment) else ""
                error.locate(statement.line, target)
                raise
        return None

    def _apply(self, statement: Statement) -> Jump | None:
        match statement:
            case Jump():
                return statement
            case If(branches):
                return self.run(next((body for test, body in branches if self._is_true(test)), []))
            case Switch(subject, cases):
                value = self._value(subject)
                taken = (body for label, body in cases if self._matches(value, label))
                return self.run(next(taken, []))
            case Loop():
                return self._loop(statement)
            case Outputs():
                self._assign_outputs(statement)
            case Assignment():
                self._assign(statement)
            case Unreadable(error):
                raise error
        return None

    def _matches(self, value: Any, label: Expression | None) -> bool:
        if label is None:
            return True
        given = self._value(label)
        self._budget.step(np.size(given) if is_cell(given) else 1)
        choices = given.flat if is_cell(given) else [given]
        if isinstance(value, str):
            return any(isinstance(choice, str) and choice == value for choice in choices)
        scalar = self._budget.scalar
        return any(not isinstance(c, str) and scalar(c) == scalar(value) for c in choices)

    def _loop(self, loop: Loop) -> Jump | None:
        for _ in self._passes(loop):
            self._budget.loop()
            jump = self.run(loop.body)
            if jump and jump.keyword != "continue":
                return jump if jump.keyword == "return" else None
        return None

    def _passes(self, loop: Loop) -> Iterator[None]:
        if loop.variable is None:
            while self._is_true(loop.control):
                yield
            return
        values = self._budget.copy(self._value(loop.control))
        for column in (values if is_cell(values) else self._budget.numbers(values)).T:
            self.variables[loop.variable] = self._budget.copy(column[:, None])
            yield

    def _assign_outputs(self, statement: Outputs) -> None:
        names, function = statement.names, statement.call.name
        values: list[int]
        if function == "define_constants":
            names = [name for each in COLUMN_FUNCTIONS.values() for name in each]
            values = [value for each in COLUMN_FUNCTIONS.values() for value in each.values()]
        elif function in COLUMN_FUNCTIONS:
            values = list(COLUMN_FUNCTIONS[function].values())
        elif function == "size":
            values = self._budget.numbers(self._value(statement.call)).ravel().tolist()
        else:
            raise unknown(function, statement.line)
        if len(names) > len(values):
            raise SourceError(f"{function} has only {len(values)} outputs")
        self._budget.step(len(names))
        self.variables.update(zip(names, map(number, values), strict=False))

    def _assign(self, statement: Assignment) -> None:
        target, source = statement.target, statement.value
        *parents, name = [target.name, *target.steps]
        subscripts = None
        if isinstance(name, Subscripts):
            subscripts, name = name, parents.pop()
        if not isinstance(name, str) or not all(isinstance(parent, str) for parent in parents):
            raise SourceError("subscripts are supported only at the end of what is assigned to")
        value, lines = (
            self._array(source) if isinstance(source, Array) else (self._value(source), [])
        )
        value = self._budget.copy(value, len(parents))

        holder = self.variables
        for parent in map(str, parents):
            if isinstance(holder.get(parent), np.ndarray) and holder[parent].size == 0:
                del holder[parent]
            holder = holder.setdefault(parent, {})
            if not isinstance(holder, dict):
                raise SourceError(f"{parent} is {describe(holder)}, not a struct")
        if subscripts is None:
            holder[name] = value
            self.field_lines[target.path], self.row_lines[target.path] = statement.line, lines
            self.field_lines.setdefault(".".join(target.path.split(".")[:2]), statement.line)
        else:
            deleting = isinstance(source, Array) and not source.parts and not source.is_cell
            old = holder.get(name, np.empty((0, 0)))
            holder[name] = self._with_part(old, subscripts, value, deleting)

    def _with_part(self, old: Any, subscripts: Subscripts, value: Any, deleting: bool) -> Any:
        array, indices = self._subscripts(old, subscripts)
        if subscripts.braces:
            value = cell([value])
        elif deleting:
            return indexing.delete(self._budget, array, indices)
        elif not is_cell(value):
            value = self._budget.numbers(value)
        return indexing.write(self._budget, array, indices, value)
