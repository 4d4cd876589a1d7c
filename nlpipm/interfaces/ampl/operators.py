"""The operators of an .nl file's expressions, which are written in prefix order."""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

from nlpipm.interfaces.casadi.buffers import ca

LISTED = -1
"""In place of a number of operands: it follows the operator."""
Shape = tuple[str | int, ...]
"""An expression with "n" for each constant, and its variables numbered as they first appear."""


class Operator(NamedTuple):
    operands: int
    apply: Callable[..., ca.SX]


def _folded(function: Callable[..., ca.SX]) -> Operator:
    return Operator(LISTED, lambda *operands: reduce(function, operands))


def _chosen(condition: ca.SX, then: ca.SX, otherwise: ca.SX) -> ca.SX:
    """A branch that is not taken may be NaN, and so is cut off from the derivatives too."""

    def guarded(branch: ca.SX, is_taken: ca.SX) -> ca.SX:
        symbols = ca.vertcat(ca.SX(0, 1), *ca.symvar(branch))
        return ca.substitute(branch, symbols, ca.if_else(is_taken, symbols, 0))

    return ca.if_else(condition, guarded(then, condition), guarded(otherwise, condition == 0))


_UNARY: dict[int, Callable[..., ca.SX]] = {
    13: ca.floor, 14: ca.ceil, 15: ca.fabs, 16: operator.neg, 34: ca.logic_not, 37: ca.tanh,
    38: ca.tan, 39: ca.sqrt, 40: ca.sinh, 41: ca.sin, 42: ca.log10, 43: ca.log, 44: ca.exp,
    45: ca.cosh, 46: ca.cos, 47: ca.atanh, 49: ca.atan, 50: ca.asinh, 51: ca.asin, 52: ca.acosh,
    53: ca.acos, 77: lambda a: a * a,
}  # fmt: skip
_BINARY: dict[int, Callable[..., ca.SX]] = {
    0: operator.add, 1: operator.sub, 2: operator.mul, 3: operator.truediv, 4: ca.fmod,
    5: operator.pow, 6: lambda a, b: ca.fmax(a - b, 0), 20: ca.logic_or, 21: ca.logic_and,
    22: operator.lt, 23: operator.le, 24: operator.eq, 28: operator.ge, 29: operator.gt,
    30: operator.ne, 48: ca.atan2, 73: lambda a, b: (a != 0) == (b != 0), 76: operator.pow,
    78: operator.pow,
}  # fmt: skip
_LISTS = {11: ca.fmin, 12: ca.fmax, 54: operator.add, 70: ca.logic_and, 71: ca.logic_or}
OPERATORS = {
    **{f"o{code}": Operator(1, function) for code, function in _UNARY.items()},
    **{f"o{code}": Operator(2, function) for code, function in _BINARY.items()},
    **{f"o{code}": _folded(function) for code, function in _LISTS.items()},
    **dict.fromkeys(["o35", "o72"], Operator(3, _chosen)),
}
UNSUPPORTED = {
    "o55": "div",
    "o56": "precision",
    "o57": "round",
    "o58": "trunc",
    "o59": "count",
    **dict.fromkeys(["o60", "o61"], "numberof"),
    **dict.fromkeys(["o62", "o63", "o66", "o67", "o68", "o69"], "atleast, atmost or exactly"),
    "o64": "a piecewise-linear term",
    "o65": "a choice between strings",
    **dict.fromkeys(["o74", "o75"], "alldiff"),
}


def build(shape: Shape, variables: Sequence[ca.SX], constants: Sequence[ca.SX]) -> ca.SX:
    """From the last token back, so that no depth of nesting can exhaust the call stack."""
    stack: list[ca.SX] = []
    unused, listed = list(constants), 0
    for token in reversed(shape):
        if isinstance(token, int):
            stack.append(variables[token])
        elif token == "n":
            stack.append(unused.pop())
        elif token in OPERATORS:
            count, apply = OPERATORS[token]
            operands = [stack.pop() for _ in range(listed if count == LISTED else count)]
            stack.append(apply(*operands))
        else:
            listed = int(token)
    return stack.pop()
