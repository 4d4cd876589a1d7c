"""A generated problem that prints as algebra, with what is known about its answer."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nlpipm.arrays import Matrix, Vector
from nlpipm.problem import Problem
from nlpipm.testing.polynomial import Polynomial


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Example:
    """Solve `problem`, and compare with `x` and `objective` where an optimum was planted."""

    _cost: Polynomial
    _equalities: tuple[Polynomial, ...]
    _inequalities: tuple[Polynomial, ...]
    _lower: Vector
    _upper: Vector
    _x0: Vector
    x: Vector | None = None
    """The only minimiser, where it is known."""

    @property
    def objective(self) -> float | None:
        return None if self.x is None else self._cost(self.x)

    @cached_property
    def problem(self) -> Problem:
        """With exact derivatives; `dataclasses.replace` takes one away or plants a fault."""
        return Problem(
            x0=self._x0,
            lower=self._lower,
            upper=self._upper,
            objective=self._cost,
            gradient=self._cost.gradient,
            equalities=_stacked(list(self._equalities)),
            equality_jacobian=_stacked([row.gradient for row in self._equalities]),
            inequalities=_stacked(list(self._inequalities)),
            inequality_jacobian=_stacked([row.gradient for row in self._inequalities]),
            hessian=self._hessian,
        )

    def _hessian(self, x: Vector, objective_weight: float, lam: Vector, pi: Vector) -> Matrix:
        parts = (self._cost, *self._equalities, *self._inequalities)
        weights = (objective_weight, *lam, *pi)
        return sum(weight * part.hessian(x) for weight, part in zip(weights, parts, strict=True))

    def __repr__(self) -> str:
        lines = [f"minimise   {self._cost}"]
        lines += [f"subject to {row} = 0" for row in self._equalities]
        lines += [f"subject to {row} <= 0" for row in self._inequalities]
        for index, (low, high) in enumerate(zip(self._lower, self._upper, strict=True)):
            left = f"{low:.12g} <= " if np.isfinite(low) else ""
            right = f" <= {high:.12g}" if np.isfinite(high) else ""
            if left or right:
                lines.append(f"subject to {left}x{index}{right}")
        lines.append(f"from       {self._x0.tolist()}")
        if self.x is not None:
            lines.append(f"optimum at {self.x.tolist()}")
        return "\n    ".join(["Example(", *lines]) + "\n)"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Without this Hypothesis would list the fields."""
        printer.text(repr(self))


def _stacked(functions: list[Callable[[Vector], Any]]) -> Callable[[Vector], Any] | None:
    return (lambda x: np.array([function(x) for function in functions])) if functions else None
