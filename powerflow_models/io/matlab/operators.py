"""MATLAB's operators on real matrices."""

import math
from typing import Any

import numpy as np

from powerflow_models.io.limits import SourceError
from powerflow_models.io.matlab.values import Budget, Expression, Matrix, describe

_ELEMENTWISE: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    ".*": np.multiply,
    "/": np.divide,
    "./": np.divide,
    "^": np.power,
    ".^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


def chain(budget: Budget, first: Expression, operations: list[tuple[str, list[Expression]]]) -> Any:
    """Operations from left to right. They are in a list, so that a long sum needs no recursion."""
    value = first()
    for operator, operands in operations:
        if operator == "'":
            if isinstance(value, str | dict):
                raise SourceError(f"cannot transpose {describe(value)}")
            value = value.T
        elif operator == ":":
            value = _span(budget, value, *(operand() for operand in operands))
        elif operator in ("&&", "||"):
            truth = is_true(budget, value)
            settled = truth == (operator == "||")
            value = np.array([[truth if settled else is_true(budget, operands[0]())]])
        else:
            value = _binary(budget, operator, value, operands[0]())
    return value


def unary(budget: Budget, operator: str, operand: Expression) -> Matrix:
    values = budget.floats(operand())
    if operator == "~":
        return values == 0
    return -values if operator == "-" else values


def _binary(budget: Budget, operator: str, first: Any, second: Any) -> Matrix:
    left, right = budget.floats(first), budget.floats(second)
    if operator == "*" and left.size != 1 and right.size != 1:
        if left.shape[1] != right.shape[0]:
            raise SourceError(f"cannot multiply {describe(left)} by {describe(right)}")
        budget.spend(*left.shape, right.shape[1])
        budget.spend(left.shape[0], right.shape[1])
        return left @ right
    if (operator in ("/", "^") and right.size != 1) or (operator == "^" and left.size != 1):
        raise SourceError(f"{operator} on matrices is not supported; did you mean .{operator}?")
    result = elementwise(budget, _ELEMENTWISE[operator], left, right)
    if operator in ("^", ".^") and (np.isnan(result) & ~np.isnan(left) & ~np.isnan(right)).any():
        raise SourceError("a fractional power of a negative number is not a real number")
    return result


def elementwise(budget: Budget, function: np.ufunc, left: Matrix, right: Matrix) -> Matrix:
    try:
        shape = np.broadcast_shapes(left.shape, right.shape)
    except ValueError:
        raise SourceError(f"{describe(left)} and {describe(right)} differ in size") from None
    budget.spend(*shape)
    return function(left, right)


def _span(budget: Budget, *operands: Any) -> Matrix:
    """`start:stop` or `start:step:stop`."""
    start, *middle, stop = map(budget.scalar, operands)
    step = middle[0] if middle else 1.0
    steps = (stop - start) / step if step else -1.0
    if math.isnan(steps):
        raise SourceError(f"cannot count from {start:g} to {stop:g} in steps of {step:g}")
    count = max(0.0, float(np.floor(steps + 1e-10)) + 1)  # 0:0.1:0.3 must reach its end
    budget.spend(count)
    return start + step * np.arange(count)[None, :]


def is_true(budget: Budget, value: Any) -> bool:
    values = budget.floats(value)
    if np.isnan(values).any():
        raise SourceError("NaN is neither true nor false")
    return bool(values.size and values.all())
