"""Points and directions of the scaled problem.

Bounds are rows of h like any other inequality, after the problem's own, so there is one vector of
slacks s, with h + s = 0, and one of their multipliers z.
"""

from dataclasses import dataclass
from typing import NamedTuple

from nlpipm.arrays import Vector
from nlpipm.kernels import vector_kernels as kernels
from nlpipm.kernels.coordinates import Coordinates


class Values(NamedTuple):
    x: Vector
    f: float
    g: Vector
    h: Vector


class Derivatives(NamedTuple):
    gradient: Vector
    jg: Coordinates
    jh: Coordinates

    def lagrangian_gradient(self, lam: Vector, z: Vector) -> Vector:
        total = self.jg.add_transposed_product(lam, self.gradient.copy())
        return self.jh.add_transposed_product(z, total)


class Iterate:
    """A primal-dual point with its residuals."""

    def __init__(
        self,
        values: Values,
        derivatives: Derivatives,
        s: Vector,
        lam: Vector,
        z: Vector,
        movable: Vector,
    ) -> None:
        self.values, self.derivatives = values, derivatives
        self.x, self.f, self.g, self.h = values
        self.s, self.lam, self.z = s, lam, z
        # The dual residual leaves out fixed variables, whose own multipliers take up their rows.
        (
            self.slack_residual,
            self.dual_residual,
            self.products,
            self.mean_product,
            self.dual_error,
            self.primal_error,
            self.violation,
            self.steepest,
        ) = kernels.residuals(*derivatives, self.g, self.h, s, lam, z, movable)
        self.error = max(self.dual_error, self.primal_error, self.mean_product)

    @property
    def remainder(self) -> Vector:
        """The dual residual, with the rows of fixed variables."""
        return self.derivatives.lagrangian_gradient(self.lam, self.z)

    @property
    def rank(self) -> tuple[float, float]:
        """Orders points by violation, then by objective."""
        return max(self.violation, 1e-8), self.f


@dataclass(slots=True)
class Direction:
    """A search direction. `s` and `z` are relative changes: a full step takes s to s*(1 + ds)."""

    x: Vector
    s: Vector
    lam: Vector
    z: Vector

    def plus(
        self, other: "Direction", primal_weight: float = 1.0, dual_weight: float = 1.0
    ) -> "Direction":
        return Direction(
            kernels.combined(self.x, primal_weight, other.x),
            kernels.combined(self.s, primal_weight, other.s),
            kernels.combined(self.lam, dual_weight, other.lam),
            kernels.combined(self.z, dual_weight, other.z),
        )

    def times(self, factor: float) -> "Direction":
        return Direction(factor * self.x, factor * self.s, factor * self.lam, factor * self.z)

    def step_lengths(self, fraction: float) -> tuple[float, float]:
        """The primal and dual lengths, up to 1, that go `fraction` of the way to a bound."""
        return kernels.step_length(self.s, fraction), kernels.step_length(self.z, fraction)
