"""The expressions and statements of a case file, and the error that any of them can raise."""

from __future__ import annotations

from typing import Any, NamedTuple


class SourceError(Exception):
    """A problem in a file. What the raiser does not know is filled in on the way up."""

    def __init__(self, problem: str, line: int = 0) -> None:
        super().__init__(problem)
        self.problem = problem
        self.line = line
        self.target = ""

    def locate(self, line: int, target: str = "") -> None:
        self.line = self.line or line
        self.target = self.target or target


class Constant(NamedTuple):
    value: float | str


class Colon:
    """A whole dimension, as a subscript."""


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


class Unary(NamedTuple):
    operator: str
    operand: Expression


class Chain(NamedTuple):
    """Operations applied from left to right. It is flat, so a long sum needs no recursion."""

    first: Expression
    operations: list[tuple[str, list[Expression]]]


class Row(NamedTuple):
    items: list[Expression]
    line: int


class Block(NamedTuple):
    """Plain rows that were read in bulk: a 2-D array, and the line of each of its rows."""

    values: Any
    lines: list[int]


class Array(NamedTuple):
    parts: list[Row | Block]
    is_cell: bool


class Unreadable(NamedTuple):
    """A statement or condition that was not understood. It is an error only if it is reached."""

    error: SourceError
    line: int


Expression = Constant | Colon | Reference | Unary | Chain | Array | Unreadable


class Assignment(NamedTuple):
    target: Reference
    value: Expression
    line: int


class Outputs(NamedTuple):
    """`[names] = idx_bus` and its kin, `[m, n] = size(x)`, or `define_constants`."""

    names: list[str]
    call: Reference
    line: int


class If(NamedTuple):
    branches: list[tuple[Expression, list[Statement]]]
    line: int


class Switch(NamedTuple):
    subject: Expression
    branches: list[tuple[Expression | None, list[Statement]]]
    """None stands for `otherwise`."""
    line: int


class Loop(NamedTuple):
    """`for variable = control`, or `while control`, which has no variable."""

    variable: str | None
    control: Expression
    body: list[Statement]
    line: int


class Jump(NamedTuple):
    keyword: str
    """`return`, `break` or `continue`."""
    line: int


Statement = Assignment | Outputs | If | Switch | Loop | Jump | Unreadable
