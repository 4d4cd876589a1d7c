"""The problem as the main loop sees it: scaled, and with its bounds as inequalities."""

import math

import numpy as np

from nlpipm.arrays import Vector, highest, largest
from nlpipm.evaluation.bounds import NO_BOUND, fixed_variables, nudged
from nlpipm.evaluation.clock import Clock
from nlpipm.evaluation.coercion import as_sizes
from nlpipm.evaluation.differences.control import DifferenceControl
from nlpipm.evaluation.iterate import Derivatives, Iterate, Values
from nlpipm.evaluation.lazy_problem import LazyProblem
from nlpipm.evaluation.scaling.functions import choose_scales, row_scales
from nlpipm.kernels import vector_kernels as kernels
from nlpipm.kernels.coordinates import Coordinates
from nlpipm.problem import Pattern, StructuredProblem
from nlpipm.result import Multipliers

_NONE = np.empty(0)


def _indices(name: str, pattern: Pattern, shape: tuple[int, int]) -> Pattern:
    """A wrong index is named here, before any kernel can meet it."""
    rows, columns = (np.ascontiguousarray(part, np.intp) for part in pattern)
    if rows.ndim != 1 or rows.shape != columns.shape:
        raise ValueError(f"the {name} pattern has {rows.shape} rows but {columns.shape} columns")
    for part, size in zip((rows, columns), shape, strict=True):
        if len(part) and part.view(np.uintp).max() >= size:
            raise ValueError(f"the {name} pattern has an entry outside its shape {shape}")
    return Pattern(rows, columns)


def _checked(name: str, values: Vector, size: int) -> Vector:
    values = np.asarray(values, np.float64, "C")
    if values.shape != (size,):
        raise ValueError(f"{name} has shape {values.shape}, expected {(size,)}")
    return values


class ScaledProblem:
    """min objective_scale*f subject to row_scale*(g, h) and the bounds, in the variables x/x_scale.

    It is the only place that converts between the user's units and the engine's. The scales of x
    are powers of two, so that conversion is exact.
    """

    objective_scale: float
    row_scale: Vector

    def __init__(
        self,
        source: StructuredProblem,
        clock: Clock,
        x_scale: Vector | None = None,
        differences: DifferenceControl | None = None,
    ) -> None:
        self.source, self.clock, self.differences = (
            source,
            clock,
            differences or DifferenceControl(),
        )
        self.lazy = source if isinstance(source, LazyProblem) else None
        x0, lower, upper = (np.asarray(v, float) for v in (source.x0, source.lower, source.upper))
        structure, self.size = source.structure, len(x0)
        self.equalities, self.inequalities = structure.equalities, structure.inequalities
        self.is_exact, self.groups = structure.hessian is not None, structure.groups
        self.keeps_bounds = not structure.defined_outside_bounds
        self.fixed = fixed_variables(lower, upper)
        self.movable: Vector = 1.0 - self.fixed.astype(np.float64)
        has_lower, has_upper = lower > -NO_BOUND, upper < NO_BOUND

        self.is_resized = x_scale is not None and bool((x_scale != 1).any())
        self.x_scale = np.ones(self.size) if x_scale is None else x_scale
        if self.is_resized:
            x0 = x0 / self.x_scale
            lower = np.where(has_lower, lower / self.x_scale, -np.inf)
            upper = np.where(has_upper, upper / self.x_scale, np.inf)
        self.x0, self.lower, self.upper = x0, lower, upper
        self._converted = x0, x0 * self.x_scale

        below, above = (has_lower > self.fixed).nonzero()[0], (has_upper > self.fixed).nonzero()[0]
        self.bounded = np.concatenate([below, above])
        self.bound_sign = np.ones(len(self.bounded))
        self.bound_sign[: len(below)] = -1.0
        self._bounds = self.bounded, np.concatenate([lower[below], upper[above]]), self.bound_sign
        self._interior = np.nextafter(lower, upper), np.nextafter(upper, lower)

        self._jacobian_source: Pattern | None = None
        self._hessian_source: Pattern | None = None
        self._first_x: Vector | None = None
        self.seems_linear, self._first_squares = False, math.nan
        """Whether the latest Jacobian has the same sum of squares as the first."""
        self._set_scales(1.0, np.ones(self.equalities + self.inequalities))

    @property
    def has_started(self) -> bool:
        """Whether a start has fixed the scales."""
        return self._first_x is not None

    def start_at(self, x: Vector, rescale: bool = True) -> tuple[Values, Derivatives]:
        """Evaluate a start, where a bad number is the user's error.

        The first start fixes the scales for good, since earlier iterates are stated in them.
        """
        self.differences.wake()
        f, c = self._raw_values(x)
        if not math.isfinite(f + kernels.total(c)):
            g, h = np.split(c, [self.equalities])
            _require_finite(objective=f, equalities=g, inequalities=h)
        gradient, jacobian = self._raw_derivatives(x)
        if not math.isfinite(kernels.total(gradient) + kernels.total(jacobian)):
            jg, jh = jacobian[self._g_entries], jacobian[self._h_entries]
            _require_finite(gradient=gradient, equality_jacobian=jg, inequality_jacobian=jh)
        self._first_squares = kernels.dot(jacobian, jacobian)
        if rescale:
            if not self.has_started:
                self._rescale(x, np.concatenate([[f], c]), gradient, jacobian)
            self._first_x = x
        return self._scale_values(x, f, c), self._scale_derivatives(gradient, jacobian)

    def values(self, x: Vector) -> Values | None:
        """The functions at a trial point, or None where one is not finite."""
        if not kernels.is_finite(x):
            return None
        if self.keeps_bounds:  # Round-off alone could cross a bound.
            x = kernels.clipped(x, *self._interior)
        f, c = self._raw_values(x)
        return self._scale_values(x, f, c) if math.isfinite(f) and kernels.is_finite(c) else None

    def derivatives(self, x: Vector) -> Derivatives:
        gradient, jacobian = self._raw_derivatives(x)
        self.seems_linear = kernels.dot(jacobian, jacobian) == self._first_squares
        return self._scale_derivatives(gradient, jacobian)

    def iterate(
        self, values: Values, derivatives: Derivatives, s: Vector, lam: Vector, z: Vector
    ) -> Iterate:
        point = Iterate(values, derivatives, s, lam, z, self.movable)
        if self.differences.review(point, self.bounded, self.movable):
            return self.iterate(values, self.derivatives(values.x), s, lam, z)
        return point

    def hessian(self, point: Iterate, lam: Vector | None = None) -> Coordinates:
        """One triangle of the Hessian of the scaled Lagrangian, with `lam` if not the point's."""
        lam = point.lam if lam is None else lam
        multipliers = np.concatenate([lam, point.z[: self.inequalities]]) * self.row_scale
        x, weight = self.users_x(point.x), self.objective_scale
        values = self.clock.run("model", self.source.hessian, x, weight, multipliers)
        if (pattern := self.source.structure.hessian) is not self._hessian_source:
            assert pattern is not None
            self._hessian_source = pattern
            rows, columns = self._hessian = _indices("hessian", pattern, (self.size, self.size))
            if self.is_resized:
                self._hessian_scale = self.x_scale[rows] * self.x_scale[columns]
        values = _checked("hessian", values, len(self._hessian.rows))
        if point.x is self._first_x and not kernels.is_finite(values):
            _require_finite(hessian=values)
        return Coordinates(
            *self._hessian, values * self._hessian_scale if self.is_resized else values
        )

    def users_x(self, x: Vector) -> Vector:
        """The same array gives the same array, by which a model can tell a point that it knows."""
        if not self.is_resized:
            return x
        if x is not self._converted[0]:
            self._converted = x, x * self.x_scale
        return self._converted[1]

    def users_multipliers(self, point: Iterate) -> Multipliers:
        count, scale = len(point.h) - len(self.bounded), self.objective_scale
        rows = np.concatenate([point.lam, point.z[:count], np.zeros(self.inequalities - count)])
        rows *= self.row_scale / scale
        bounds = np.zeros((2, self.size))
        bounds[(self.bound_sign > 0).view(np.int8), self.bounded] = point.z[count:]
        if len(fixed := self.fixed.nonzero()[0]):
            bounds[:, fixed] = np.maximum(point.remainder[fixed] * [[1.0], [-1.0]], 0.0)
        lam, pi = rows[: self.equalities], rows[self.equalities :]
        pi = self.lazy.spread(pi) if self.lazy else pi
        return Multipliers(lam, pi, *(bounds / (scale * self.x_scale)))

    def scaled_multipliers(self, given: Multipliers) -> tuple[Vector, Vector]:
        """lam and z"""
        pi = given.pi[self.lazy.kept] if self.lazy else given.pi
        rows = np.concatenate([given.lam, pi]) * (self.objective_scale / self.row_scale)
        bounds = np.array([given.z_lower, given.z_upper]) * (self.objective_scale * self.x_scale)
        on_bounds = bounds[(self.bound_sign > 0).view(np.int8), self.bounded]
        return rows[: self.equalities], np.concatenate([rows[self.equalities :], on_bounds])

    def users_violation(self, point: Iterate) -> float:
        """The largest violation of a constraint or bound."""
        count = len(point.h) - len(self.bounded)  # An older point may lack the latest rows.
        rows = np.concatenate([np.abs(point.g), point.h[:count]])
        bounds = highest(point.h[count:] * self.x_scale[self.bounded], 0.0)
        return highest(rows / self.row_scale[: len(rows)], bounds)

    def room(self, x: Vector) -> Vector:
        """The share of its limit that each row left out has free."""
        lazy = self.lazy
        return _NONE if lazy is None else self.clock.run("model", lazy.room, self.users_x(x))

    def add_rows(self, x: Vector) -> None:
        """Take on the inequalities that the source has gained, scaled by their slopes at x."""
        had, self.inequalities = len(self.row_scale), self.source.structure.inequalities
        scale = np.ones(self.equalities + self.inequalities)
        scale[:had], self.row_scale = self.row_scale, scale
        slopes = self._steepest_slopes(self._raw_derivatives(x)[1])[had:]
        scale[had:] = row_scales(slopes, slopes)
        self._set_scales(self.objective_scale, scale)

    def _raw_values(self, x: Vector) -> tuple[float, Vector]:
        f, c = self.clock.run("model", self.source.values, self.users_x(x))
        return float(f), _checked("the constraint vector", c, len(self.row_scale))

    def _raw_derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        gradient, jacobian = self.clock.run("model", self.source.derivatives, self.users_x(x))
        if self.source.structure.jacobian is not self._jacobian_source:
            self._split_jacobian(self.source.structure.jacobian)
        return (
            _checked("gradient", gradient, self.size),
            _checked("the jacobian", jacobian, len(self._jacobian.rows)),
        )

    def _split_jacobian(self, pattern: Pattern) -> None:
        self._jacobian = _indices("jacobian", pattern, (len(self.row_scale), self.size))
        self._jacobian_source, (rows, columns) = pattern, self._jacobian
        in_g = rows < self.equalities
        self._g_entries, self._h_entries = in_g.nonzero()[0], (~in_g).nonzero()[0]
        self._jg = rows[self._g_entries], columns[self._g_entries]
        bound_rows = np.arange(self.inequalities, self.inequalities + len(self.bounded))
        self._jh = (
            np.concatenate([rows[self._h_entries] - self.equalities, bound_rows]),
            np.concatenate([columns[self._h_entries], self.bounded]),
        )
        self._entry_scales: tuple[Vector, Vector] | None = None

    def _steepest_slopes(self, jacobian: Vector) -> Vector:
        entries, weights = Coordinates(*self._jacobian, jacobian), self.movable * self.x_scale
        return kernels.row_maxima(entries, weights, len(self.row_scale))

    def _rescale(self, x: Vector, values: Vector, gradient: Vector, jacobian: Vector) -> None:
        def secants(length: float) -> Vector:
            nearby = nudged(x, self.lower, self.upper, length)
            f, c = self._raw_values(nearby)
            return np.abs(np.concatenate([[f], c]) - values) / largest(nearby - x)

        steepest = largest(gradient * self.movable * self.x_scale)
        slopes = np.concatenate([[steepest], self._steepest_slopes(jacobian)])
        factors = as_sizes("row_scale", self.source.structure.row_scale, len(self.row_scale))
        if factors is None:
            self._set_scales(*choose_scales(x, values, slopes, secants))
            return
        stated = np.append(1.0, factors)
        objective, rows = choose_scales(
            x, stated * values, stated * slopes, lambda length: stated * secants(length)
        )
        self._set_scales(objective, stated[1:] * rows)
        self.row_unit = 1 / rows

    def _set_scales(self, objective: float, rows: Vector) -> None:
        self.objective_scale, self.row_scale, self._entry_scales = objective, rows, None
        self._gradient_scale, self.row_unit = objective * self.x_scale, 1 / rows
        """`row_unit` takes a scaled row to the user's units, times any factor that they stated."""
        counts = self.size, self.equalities, self.inequalities + len(self.bounded)
        self.zeros = tuple(map(np.zeros, counts))
        """As long as x, g and h."""

    def _scale_values(self, x: Vector, f: float, c: Vector) -> Values:
        g, h = kernels.scaled_rows(c, self.row_scale, self.equalities, x, *self._bounds)
        return Values(x, f * self.objective_scale, g, h)

    def _scale_derivatives(self, gradient: Vector, jacobian: Vector) -> Derivatives:
        if self._entry_scales is None:
            scale = self.row_scale[self._jacobian.rows]
            scale = scale * self.x_scale[self._jacobian.columns] if self.is_resized else scale
            self._entry_scales = scale[self._g_entries], scale[self._h_entries]
        jg = kernels.gathered(jacobian, self._g_entries, self._entry_scales[0], _NONE)
        jh = kernels.gathered(jacobian, self._h_entries, self._entry_scales[1], self.bound_sign)
        gradient = gradient * self._gradient_scale
        return Derivatives(gradient, Coordinates(*self._jg, jg), Coordinates(*self._jh, jh))


def _require_finite(**named: Vector | float) -> None:
    for name, values in named.items():
        if not np.isfinite(values).all():
            raise BadStart(
                f"{name} gives NaN or infinity at the start; choose an x0 where it is finite"
            )


class BadStart(ValueError):
    """A callback is not finite at the first point."""
