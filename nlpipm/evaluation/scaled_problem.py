"""The problem as the main loop sees it: scaled, and with its bounds as inequalities."""

import math

import numpy as np

from nlpipm.arrays import Indices, Vector, dot, largest
from nlpipm.evaluation.bounds import NO_BOUND, fixed_variables, nudged
from nlpipm.evaluation.clock import Clock
from nlpipm.evaluation.coordinates import Coordinates
from nlpipm.evaluation.iterate import Derivatives, Iterate, Values
from nlpipm.evaluation.screened_problem import ScreenedProblem
from nlpipm.evaluation.sizes import choose_scales, row_scales
from nlpipm.evaluation.steering import Steering
from nlpipm.problem import Pattern, StructuredProblem


def _indices(name: str, pattern: Pattern, shape: tuple[int, int]) -> Pattern:
    """Native kernels trust these indices, so they are checked here."""
    rows, columns = (np.ascontiguousarray(part, np.intp) for part in pattern)
    if rows.ndim != 1 or rows.shape != columns.shape:
        raise ValueError(f"the {name} pattern has {rows.shape} rows but {columns.shape} columns")
    for part, size in zip((rows, columns), shape, strict=True):
        if len(part) and part.view(np.uintp).max() >= size:
            raise ValueError(f"the {name} pattern has an entry outside its shape {shape}")
    return Pattern(rows, columns)


def _checked(name: str, values: Vector, size: int) -> Vector:
    values = np.asarray(values, np.float64)
    if values.shape != (size,):
        raise ValueError(f"{name} has shape {values.shape}, expected {(size,)}")
    return values


class ScaledProblem:
    """min objective_scale*f subject to row_scale*(g, h) and the bounds.

    Its source's variables are the user's over `x_scale`, and `steering` is of its differences.
    """

    def __init__(
        self,
        problem: StructuredProblem,
        clock: Clock,
        is_always_feasible: bool = False,
        x_scale: Vector | float = 1.0,
        steering: Steering | None = None,
    ) -> None:
        self.x_scale, self.steering = x_scale, steering or Steering()
        self.source, self.clock, self.is_always_feasible = problem, clock, is_always_feasible
        self.screen = problem if isinstance(problem, ScreenedProblem) else None
        self.x0 = np.asarray(problem.x0, np.float64)
        self.lower = np.asarray(problem.lower, np.float64)
        self.upper = np.asarray(problem.upper, np.float64)
        structure = problem.structure
        self.size = len(self.x0)
        self.equalities, self.inequalities = structure.equalities, structure.inequalities
        self.keeps_bounds = not structure.defined_outside_bounds

        self.fixed = fixed_variables(self.lower, self.upper)
        self.movable = np.where(self.fixed, 0.0, 1.0)
        below = np.flatnonzero((self.lower > -NO_BOUND) & ~self.fixed)
        above = np.flatnonzero((self.upper < NO_BOUND) & ~self.fixed)
        self.bounded = np.concatenate([below, above])
        self.bound_sign = np.repeat([-1.0, 1.0], [len(below), len(above)])
        self._bound = np.concatenate([self.lower[below], self.upper[above]])
        self._inner_lower = np.nextafter(self.lower, self.upper)
        self._inner_upper = np.nextafter(self.upper, self.lower)

        self.objective_scale = 1.0
        self.row_scale = np.ones(self.equalities + self.inequalities)
        self._jacobian_source: Pattern | None = None
        self._hessian_source: Pattern | None = None
        self._first_x: Vector | None = None
        self.seems_linear, self._first_squares = False, math.nan
        """Whether the latest Jacobian has the same sum of squares as the first."""

    def start_at(self, x: Vector, rescale: bool) -> tuple[Values, Derivatives]:
        """Evaluate the first point, where a bad number is the user's error, and fix the scales."""
        self.steering.wake()
        f, c = self._raw_values(x)
        if not math.isfinite(f + c.sum()):
            _require_finite("objective", np.array([f]))
            _require_finite("equalities", c[: self.equalities])
            _require_finite("inequalities", c[self.equalities :])
        gradient, jacobian = self._raw_derivatives(x)
        if not math.isfinite(gradient.sum() + jacobian.sum()):
            _require_finite("gradient", gradient)
            _require_finite("equality_jacobian", jacobian[self._g_entries])
            _require_finite("inequality_jacobian", jacobian[self._h_entries])
        self._first_squares = dot(jacobian, jacobian)
        if rescale:
            self._first_x = x
            self._rescale(x, np.concatenate([[f], c]), gradient, jacobian)
        return self._scale_values(x, f, c), self._scale_derivatives(gradient, jacobian)

    def values(self, x: Vector) -> Values | None:
        """The functions at a trial point, or None where one is not finite."""
        if self.keeps_bounds:  # round-off alone could cross a bound
            x = np.minimum(np.maximum(x, self._inner_lower), self._inner_upper)
        if not math.isfinite(dot(x, x)):
            return None
        f, c = self._raw_values(x)
        return self._scale_values(x, f, c) if math.isfinite(f + dot(c, c)) else None

    def derivatives(self, x: Vector) -> Derivatives:
        gradient, jacobian = self._raw_derivatives(x)
        self.seems_linear = dot(jacobian, jacobian) == self._first_squares
        return self._scale_derivatives(gradient, jacobian)

    def iterate(
        self, values: Values, derivatives: Derivatives, s: Vector, lam: Vector, z: Vector
    ) -> Iterate:
        point = Iterate(values, derivatives, s, lam, z, self.movable)
        if self.steering.review(point, self.bounded, self.movable):
            return self.iterate(values, self.derivatives(values.x), s, lam, z)
        return point

    def hessian(self, point: Iterate, lam: Vector | None = None) -> Coordinates:
        """One triangle of the Hessian of the scaled Lagrangian, with `lam` if not the point's."""
        lam = point.lam if lam is None else lam
        multipliers = np.concatenate([lam, point.z[: self.inequalities]]) * self.row_scale
        values = self.clock.run(
            "model", self.source.hessian, point.x, self.objective_scale, multipliers
        )
        pattern = self.source.structure.hessian
        assert pattern is not None
        if pattern is not self._hessian_source:
            self._hessian_source = pattern
            self._hessian = _indices("hessian", pattern, (self.size, self.size))
        values = _checked("hessian", values, len(self._hessian.rows))
        if point.x is self._first_x:
            _require_finite("hessian", values)
        return Coordinates(*self._hessian, values)

    def room(self, x: Vector) -> Vector:
        """The share of its limit that each row left out has free."""
        return np.empty(0) if self.screen is None else self.clock.run("model", self.screen.room, x)

    def add_rows(self, x: Vector) -> None:
        """Take on the inequalities that the source has gained, scaled by their slopes at x."""
        had, self.inequalities = len(self.row_scale), self.source.structure.inequalities
        self.row_scale = np.pad(self.row_scale, (0, self.equalities + self.inequalities - had))
        jacobian, (rows, columns) = self._raw_derivatives(x)[1], self._jacobian
        new, slopes = np.flatnonzero(rows >= had), np.zeros(len(self.row_scale))
        np.maximum.at(slopes, rows[new], np.abs(jacobian[new]) * self.movable[columns[new]])
        self.row_scale[had:] = row_scales(slopes[had:], slopes[had:])
        self._entry_scale = self.row_scale[rows]

    def _raw_values(self, x: Vector) -> tuple[float, Vector]:
        f, c = self.clock.run("model", self.source.values, x)
        return float(f), _checked("the constraint vector", c, len(self.row_scale))

    def _raw_derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        gradient, jacobian = self.clock.run("model", self.source.derivatives, x)
        if self.source.structure.jacobian is not self._jacobian_source:
            self._split_jacobian(self.source.structure.jacobian)
        return (
            _checked("gradient", gradient, self.size),
            _checked("the jacobian", jacobian, len(self._jacobian.rows)),
        )

    def _split_jacobian(self, pattern: Pattern) -> None:
        self._jacobian_source = pattern
        self._jacobian = _indices("jacobian", pattern, (len(self.row_scale), self.size))
        rows, columns = self._jacobian
        in_g = rows < self.equalities
        count = np.count_nonzero(in_g)
        self._g_entries: slice | Indices = slice(count)
        self._h_entries: slice | Indices = slice(count, None)
        if not in_g[:count].all():
            self._g_entries, self._h_entries = np.flatnonzero(in_g), np.flatnonzero(~in_g)
        self._jg = Pattern(rows[self._g_entries], columns[self._g_entries])
        bound_rows = self.inequalities + np.arange(len(self.bounded))
        self._jh = Pattern(
            np.concatenate([rows[self._h_entries] - self.equalities, bound_rows]),
            np.concatenate([columns[self._h_entries], self.bounded]),
        )
        self._entry_scale = self.row_scale[rows]

    def _rescale(self, x: Vector, values: Vector, gradient: Vector, jacobian: Vector) -> None:
        def secants(length: float) -> Vector:
            nearby = nudged(x, self.lower, self.upper, length)
            change = np.hstack(self._raw_values(nearby)) - values
            return np.abs(change) / largest(nearby - x)

        rows, columns = self._jacobian
        slopes = np.zeros(len(values))
        slopes[0] = largest(gradient * self.movable)
        np.maximum.at(slopes[1:], rows, np.abs(jacobian) * self.movable[columns])
        self.objective_scale, self.row_scale = choose_scales(x, values, slopes, secants)
        self._entry_scale = self.row_scale[rows]

    def _scale_values(self, x: Vector, f: float, c: Vector) -> Values:
        c = c * self.row_scale
        h = np.concatenate(
            [c[self.equalities :], (x[self.bounded] - self._bound) * self.bound_sign]
        )
        return Values(x, f * self.objective_scale, c[: self.equalities], h)

    def _scale_derivatives(self, gradient: Vector, jacobian: Vector) -> Derivatives:
        jacobian = jacobian * self._entry_scale
        return Derivatives(
            gradient * self.objective_scale,
            Coordinates(*self._jg, jacobian[self._g_entries]),
            Coordinates(*self._jh, np.concatenate([jacobian[self._h_entries], self.bound_sign])),
        )


def _require_finite(name: str, values: Vector) -> None:
    if not np.isfinite(values).all():
        raise BadStart(
            f"{name} gives NaN or infinity at the start; choose an x0 where it is finite"
        )


class BadStart(ValueError):
    """A callback is not finite at the first point."""
