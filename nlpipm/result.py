"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from nlpipm.arrays import Vector


class Status(StrEnum):
    """How a solve ended."""

    OPTIMAL = "optimal"
    ACCEPTABLE = "acceptable"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STOPPED = "stopped"
    NUMERICAL_FAILURE = "numerical_failure"

    @property
    def success(self) -> bool:
        return self in (Status.OPTIMAL, Status.ACCEPTABLE)


class Multipliers(NamedTuple):
    """As in a `Result`."""

    lam: Vector
    pi: Vector
    z_lower: Vector
    z_upper: Vector


@dataclass(frozen=True, slots=True)
class Correction:
    """The step lengths after one corrector, and the weights it was added with."""

    primal_step: float
    dual_step: float
    primal_weight: float = 1.0
    dual_weight: float = 1.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Iteration:
    """The step of one iteration, and the scaled residuals at the point it reached."""

    number: int
    objective: float
    primal_residual: float
    dual_residual: float
    complementarity: float
    barrier: float
    primal_step: float
    dual_step: float
    predictor_steps: tuple[float, float]
    """The primal and dual step lengths before any corrector."""
    corrections: tuple[Correction, ...]
    regularisation: float
    restoration: bool
    multipliers: Multipliers | None = field(default=None, repr=False, compare=False)
    """Only in the record that a callback is given, and not during restoration."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The last point of a successful solve, or the best point of a failed one.

    In the problem's own scale, grad f + Jg'lam + Jh'pi - z_lower + z_upper = 0.
    """

    status: Status
    message: str
    x: Vector
    objective: float
    lam: Vector
    pi: Vector
    z_lower: Vector
    z_upper: Vector
    iterations: int
    history: tuple[Iteration, ...] = field(repr=False)
    method: str
    backend: str
    approximated: tuple[str, ...] = ()
    """The callbacks that were missing and so were approximated."""
    timings: dict[str, float] = field(default_factory=dict, repr=False)
    """Seconds spent in each part of the solver."""

    @property
    def success(self) -> bool:
        return self.status.success
