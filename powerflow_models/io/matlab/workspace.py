"""A file's variables: reading their parts, and assigning to them."""

from typing import Any, NamedTuple

import numpy as np

from powerflow_models.io.limits import SourceError
from powerflow_models.io.matlab import indexing
from powerflow_models.io.matlab.arrays import Array
from powerflow_models.io.matlab.constants import COLUMN_FUNCTIONS
from powerflow_models.io.matlab.functions import FUNCTIONS
from powerflow_models.io.matlab.values import (
    Budget,
    Expression,
    Matrix,
    cell,
    describe,
    is_cell,
    number,
)


class Subscripts(NamedTuple):
    """Also the arguments of a function, which MATLAB's syntax does not tell apart."""

    items: list[Expression]
    braces: bool


class Reference(NamedTuple):
    """A name, followed by field names and subscripts."""

    name: str
    steps: list[str | Subscripts]
    line: int

    @property
    def path(self) -> str:
        return ".".join([self.name, *(step for step in self.steps if isinstance(step, str))])


def colon() -> None:
    """A whole dimension, which has no value of its own."""
    raise SourceError("a lone : is allowed only as a subscript")


class Workspace:
    def __init__(self, budget: Budget) -> None:
        # A case is loaded by a call with no arguments, whose result is used.
        self.variables: dict[str, Any] = {"nargin": number(0), "nargout": number(1)}
        self.field_lines: dict[str, int] = {}
        """The line that set each variable or field, by a path such as `mpc.bus`."""
        self.row_lines: dict[str, list[int]] = {}
        """The line of each row, for those that were written out as tables."""
        self._budget = budget
        self._ends: list[int] = []

    def value(self, reference: Reference) -> Any:
        name, steps = reference.name, reference.steps
        if name in self.variables:
            value = self.variables[name]
        elif name == "end" and self._ends:
            value = number(self._ends[-1])
        elif name == "exist" and len(steps) == 1 and isinstance(steps[0], Subscripts):
            return self._exists(*(item() for item in steps[0].items))
        elif name in FUNCTIONS:
            arguments = []
            if steps and isinstance(steps[0], Subscripts) and not steps[0].braces:
                arguments, steps = [item() for item in steps[0].items], steps[1:]
            function, least, most = FUNCTIONS[name]
            if not least <= len(arguments) <= most:
                raise SourceError(f"{name} is not supported with {len(arguments)} arguments")
            value = function(self._budget, *arguments)
        else:
            raise _unknown(name, reference.line)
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
            indices.append(None if item is colon else item())
            self._ends.pop()
        return (value if isinstance(value, np.ndarray) else self._budget.numbers(value)), indices

    def assign_outputs(self, names: list[str], call: Reference) -> None:
        """`[names] = idx_bus` and its kin, `[m, n] = size(x)`, or `define_constants`."""
        function = call.name
        values: list[int]
        if function == "define_constants":
            names = [name for each in COLUMN_FUNCTIONS.values() for name in each]
            values = [value for each in COLUMN_FUNCTIONS.values() for value in each.values()]
        elif function in COLUMN_FUNCTIONS:
            values = list(COLUMN_FUNCTIONS[function].values())
        elif function == "size":
            values = self._budget.numbers(self.value(call)).ravel().tolist()
        else:
            raise _unknown(function, call.line)
        if len(names) > len(values):
            raise SourceError(f"{function} has only {len(values)} outputs")
        self._budget.step(len(names))
        self.variables.update(zip(names, map(number, values), strict=False))

    def assign(self, target: Reference, source: Expression) -> None:
        *parents, name = [target.name, *target.steps]
        subscripts = None
        if isinstance(name, Subscripts):
            subscripts, name = name, parents.pop()
        if not isinstance(name, str) or not all(isinstance(parent, str) for parent in parents):
            raise SourceError("subscripts are supported only at the end of what is assigned to")
        value, lines = source.with_lines() if isinstance(source, Array) else (source(), [])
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
            self.field_lines[target.path], self.row_lines[target.path] = target.line, lines
            self.field_lines.setdefault(".".join(target.path.split(".")[:2]), target.line)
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


def _unknown(name: str, line: int) -> SourceError:
    problem = "is not a variable or a supported function (a case file is never executed)"
    return SourceError(f"`{name[:60]}` {problem}", line)
