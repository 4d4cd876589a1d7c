"""min f(x) subject to low <= c(x) <= high and lower <= x <= upper, restated for the engine."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from nlpipm.arrays import Vector
from nlpipm.interfaces.rows import Sides
from nlpipm.problem import Pattern, Start, Structure
from nlpipm.result import Multipliers, Result


class Model(Protocol):
    """The functions of a problem. Their methods are those of a `StructuredProblem`."""

    @property
    def jacobian_pattern(self) -> Pattern: ...

    @property
    def hessian_pattern(self) -> Pattern | None: ...

    def values(self, x: Vector) -> tuple[float, Vector]: ...

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]: ...

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Vector: ...


class Limits(NamedTuple):
    lower: Vector
    upper: Vector
    low: Vector
    high: Vector


class Duals(NamedTuple):
    """grad f + J'y - z_lower + z_upper = 0, at a maximum too."""

    y: Vector
    z_lower: Vector
    z_upper: Vector


class Scaling(NamedTuple):
    """Ipopt's factors, which bring each quantity near 1. A negative one maximises f."""

    objective: float = 1.0
    variables: Vector | None = None
    rows: Vector | None = None


class EngineProblem:
    """A model as a `StructuredProblem`. Its start and limits may change; its `sides` may not."""

    x0: Vector

    def __init__(self, model: Model, sides: Sides, scaling: Scaling, exact: bool) -> None:
        self._model, self._factor = model, scaling.objective
        pattern, self._entries = sides.jacobian(model.jacobian_pattern)
        self._entry_factors = sides.sign[pattern.rows]
        self.structure = Structure(
            equalities=sides.equalities,
            inequalities=sides.inequalities,
            jacobian=pattern,
            hessian=model.hessian_pattern if exact else None,
            x_scale=None if scaling.variables is None else 1 / scaling.variables,
            row_scale=None if scaling.rows is None else scaling.rows[sides.source],
        )

    def pose(self, limits: Limits, sides: Sides) -> None:
        self.lower, self.upper, self.sides = limits.lower, limits.upper, sides

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective, rows = self._model.values(x)
        return objective * self._factor, self.sides.residuals(rows)

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        gradient, jacobian = self._model.derivatives(x)
        return gradient * self._factor, jacobian[self._entries] * self._entry_factors

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        y = self.sides.merged(multipliers)
        return self._model.hessian(x, objective_weight * self._factor, y)

    def duals(self, found: Result | Multipliers) -> Duals:
        y = self.sides.merged(np.concatenate([found.lam, found.pi]))
        return Duals(*(part / self._factor for part in (y, found.z_lower, found.z_upper)))

    def from_engine(self, y: Vector) -> sparse.csc_array:
        """The matrix that takes the engine's (x, lam, pi, z_lower, z_upper) to the unknowns of
        `Session.derivative`. An equality counts as the side on which its multiplier y presses."""
        size, sides = len(self.x0), self.sides
        is_high = sides.sign > 0
        is_high[: sides.equalities] = y[sides.source[: sides.equalities]] >= 0
        of_bounds = size + 2 * sides.count + np.arange(2 * size)
        rows = np.concatenate(
            [np.arange(size), size + sides.source + sides.count * is_high, of_bounds]
        )
        signs = np.concatenate([sides.sign, np.repeat([-1.0, 1.0], size)])
        entries = np.concatenate([np.ones(size), signs / self._factor])
        return sparse.csc_array((entries, rows, np.arange(len(rows) + 1)))

    def warm_start(self, duals: Duals) -> Start:
        y, z_lower, z_upper = (part * self._factor for part in duals)
        return Start(self.x0, *self.sides.split(y), z_lower, z_upper)
