"""A generated problem that prints as algebra, with what is known about its answer."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nlpipm.arrays import Matrix, Vector
from nlpipm.problem import Problem
from nlpipm.testing.polynomial import Polynomial, exactly

_WORDS = ("minimise", "subject to", "bounded by", "from", "optimum at")
_BOUNDS = re.compile(r"(?:(\S+) <= )?x(\d+)(?: <= (\S+))?")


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

    @classmethod
    def parse(cls, text: str) -> "Example":
        """Read back what an example prints as, to the last bit."""
        parts: dict[str, list[str]] = {word: [] for word in _WORDS}
        for line in filter(None, map(str.strip, text.splitlines())):
            if not (word := next((word for word in _WORDS if line.startswith(word)), None)):
                raise ValueError(f"{line!r} begins with none of: {', '.join(_WORDS)}")
            parts[word].append(line.removeprefix(word).strip())
        if len(parts["minimise"]) != 1 or len(parts["from"]) != 1:
            raise ValueError("an example needs one line of 'minimise' and one of 'from'")
        x0, *optimum = (
            np.array(json.loads(each), float) for each in parts["from"] + parts["optimum at"]
        )
        lower, upper = np.full(x0.size, -np.inf), np.full(x0.size, np.inf)
        for line in parts["bounded by"]:
            if not (found := _BOUNDS.fullmatch(line)) or (index := int(found[2])) >= x0.size:
                raise ValueError(f"{line!r} is not the bounds of a variable, such as 0 <= x0 <= 1")
            lower[index], upper[index] = float(found[1] or "-inf"), float(found[3] or "inf")
        rows: dict[bool, list[Polynomial]] = {True: [], False: []}
        for line in parts["subject to"]:
            is_equality = line.endswith(" = 0")
            rows[is_equality].append(
                Polynomial.parse(line.removesuffix(" = 0" if is_equality else " <= 0"), x0.size)
            )
        return cls(
            _cost=Polynomial.parse(parts["minimise"][0], x0.size),
            _equalities=tuple(rows[True]),
            _inequalities=tuple(rows[False]),
            _lower=lower,
            _upper=upper,
            _x0=x0,
            x=optimum[0] if optimum else None,
        )

    def __repr__(self) -> str:
        lines = [f"minimise   {self._cost}"]
        lines += [f"subject to {row} = 0" for row in self._equalities]
        lines += [f"subject to {row} <= 0" for row in self._inequalities]
        for index, (low, high) in enumerate(zip(self._lower, self._upper, strict=True)):
            left = f"{exactly(low)} <= " if np.isfinite(low) else ""
            right = f" <= {exactly(high)}" if np.isfinite(high) else ""
            if left or right:
                lines.append(f"bounded by {left}x{index}{right}")
        lines.append(f"from       {self._x0.tolist()}")
        if self.x is not None:
            lines.append(f"optimum at {self.x.tolist()}")
        return "\n    ".join(['Example.parse("""', *lines]) + '\n""")'

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Without this Hypothesis would list the fields."""
        printer.text(repr(self))


def _stacked(functions: list[Callable[[Vector], Any]]) -> Callable[[Vector], Any] | None:
    return (lambda x: np.array([function(x) for function in functions])) if functions else None
