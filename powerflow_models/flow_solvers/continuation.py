"""Continuation: follow the power flow as the demand grows, to the first limit or to the nose.

A point y of the curve is the power flow's x, and then the growth t. Since t turns back at the nose,
each point is found with another coordinate held: whichever voltage, or angle across a branch,
changes fastest there. Each new point is aimed at by the parabola through three known ones.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nlpipm import Status
from powerflow_models.flow_solvers.factors import Inverse, Operator
from powerflow_models.flow_solvers.iteration import Broyden, Ending, newton
from powerflow_models.flow_solvers.newton_raphson import TOLERANCE, Flow
from powerflow_models.flow_solvers.reactive_limits import within_limits
from powerflow_models.flow_solvers.system import System
from powerflow_models.network.elements import Complex, VaryingLoad, Vector

_STRIDE = 0.05
"""The longest step, in p.u. of voltage. Longer ones save points, but may land on another curve."""
_ANGLE_WEIGHT = 0.25
"""What a radian across a branch counts for, in p.u. of voltage."""
_ACCURACY = 1e-6
"""Of t at the end, relative to t or to 1 p.u."""
_MOST_POINTS = 300


class Growth(NamedTuple):
    """What each bus draws more for one unit of t, in p.u."""

    demand: Complex
    varying: VaryingLoad | None = None

    def at(self, vm: Vector) -> Complex:
        return self.demand + self.varying.change(vm) if self.varying else self.demand


class Point(NamedTuple):
    system: System
    y: Vector
    excess: Vector
    """Of each limit that is watched: above 0 where it is violated."""


class Curve(NamedTuple):
    points: list[Point]
    """From t = 0 to the end."""
    limit: int | None
    """The one that ends it, or None for the nose."""
    end: float
    """The last t. It is infinite if nothing moves, and NaN if no end was found."""


class Continuation:
    def __init__(self, growth: Growth, excess: Operator = lambda _: np.empty(0)) -> None:
        self._growth, self._excess = growth, excess
        self.iterations = 0

    @np.errstate(all="ignore")
    def trace(self, system: System, x: Vector, inverse: Inverse, ceiling: float = np.inf) -> Curve:
        """From a solution x, at which `inverse` is that of the Jacobian.

        A curve that is within the limits beyond t = `ceiling` counts as one without an end.
        """
        y, self._coordinates = np.append(x, 0.0), _coordinates(system)
        self._adopt(system, y, inverse)
        start, speed = self._point(system, y), np.abs(self._coordinates(self._tangent)).max()
        if speed < 1e-12:
            return Curve([start], None, np.inf)
        # A point just behind the start stands for the slopes there.
        points = [self._point(system, y - self._tangent * (1e-4 * _STRIDE / speed)), start]
        stride = _STRIDE
        for _ in range(_MOST_POINTS):
            plan = _next_step(points, self._coordinates, stride)
            if isinstance(plan, Curve):
                return plan
            place, guess, held = plan
            if points[place - 1].y[-1] > ceiling:
                return Curve(points[1:], None, np.inf)
            found = self._solved(system, guess, held)
            if found:
                points.insert(place, found)
                stride = min(2 * stride, _STRIDE)
                continue
            del points[max(place, 2) :]
            stride = np.abs(self._coordinates(guess - points[-1].y)).max() / 4
            if stride < 1e-2 * _ACCURACY:  # No step is short enough, so the end is not known.
                break
        return Curve(points[1:], None, np.nan)

    def _point(self, system: System, y: Vector) -> Point:
        return Point(system, y, self._excess(y[:-1]))

    def _solved(self, system: System, guess: Vector, held: int) -> Point | None:
        """The point of the curve that shares one coordinate with a guess, if it is near."""
        y = guess.copy()
        ending = self._converge(system, y, held)
        near = np.abs(self._coordinates(y - guess)).max() <= _STRIDE
        return self._point(system, y) if ending.status.success and near else None

    def _converge(self, system: System, y: Vector, held: int) -> Ending:
        """On the factors at hand while they serve, and otherwise on new ones."""
        for fresh in (False, True):
            with suppress(RuntimeError):  # a singular Jacobian
                if fresh:
                    self._adopt(system, y, Inverse(self._jacobian(system, y)))
                secant = Broyden(system, partial(self._residual, system), self._bordered(held))
                ending = secant.converge(y, TOLERANCE)
                self.iterations += ending.iterations
                if ending.status.success:
                    return ending
        return Ending(Status.NUMERICAL_FAILURE, 0)

    def _adopt(self, system: System, y: Vector, inverse: Inverse) -> None:
        self._inverse = inverse
        self._tangent = np.append(-inverse.solve(self._drawn(system, y)), 1.0)

    def _bordered(self, held: int) -> Operator:
        """Solve at a fixed t, and then slide along the tangent until the coordinate is back."""
        along = self._tangent / self._coordinates(self._tangent, held)

        def solve(residual: Vector) -> Vector:
            step = np.append(self._inverse.solve(residual), 0.0)
            return step - along * self._coordinates(step, held)

        return solve

    def _drawn(self, system: System, y: Vector) -> Vector:
        """The slope of the residual by t."""
        demand, slope = self._growth.at(system.voltages(y)[1]), np.zeros(len(y) - 1)
        slope[: 2 * len(demand)] = demand.view(np.float64)
        return system.as_rows(slope)

    def _residual(self, system: System, y: Vector) -> Vector:
        return system.residual(y[:-1]) + y[-1] * self._drawn(system, y)

    def _jacobian(self, system: System, y: Vector) -> sparse.csc_array:
        jacobian, varying = system.jacobian(y[:-1]), self._growth.varying
        if not varying:
            return jacobian
        slope = y[-1] * (varying.current + 2 * varying.admittance * system.voltages(y)[1])
        rows = np.arange(2 * len(slope))
        extra = sparse.csr_array((slope.view(np.float64), (rows, rows | 1)), jacobian.shape)
        return (jacobian + system.as_rows(extra)).tocsc()


def trace_within_limits(start: Flow, grown: Callable[[System, float], System]) -> tuple[Curve, int]:
    """To the nose with the reactive limits kept, and the iterations that it took.

    Each limit puts a corner in the curve, which may be its end. No parabola follows that, so t
    itself takes the steps, and they shorten where they find no solution. `grown` gives a system
    with the demand at a t.
    """
    points = [Point(start.system, np.append(start.x, 0.0), np.empty(0))]
    step, gain, iterations = _STRIDE, 2.0, 0
    excused, converge = (
        start.system.overshoot(start.x) > _ACCURACY,
        partial(newton, max_iterations=10),
    )
    for _ in range(_MOST_POINTS):
        system, y, _ = points[-1]
        if step < 5 * _ACCURACY * (1 + y[-1]):
            return Curve(points, None, y[-1]), iterations
        x, t = y[:-1].copy(), y[-1] + step
        system, ending = within_limits(grown(system, t), x, TOLERANCE, converge)
        iterations += ending.iterations
        is_near = np.abs(system.voltages(x - y[:-1])[1]).max() <= _STRIDE
        if ending.status.success and is_near and (system.overshoot(x)[~excused] <= _ACCURACY).all():
            points.append(Point(system, np.append(x, t), np.empty(0)))
            step, gain = gain * step, min(2 * gain, 2.0)
        else:
            step, gain = step / 2, 0.5
    return Curve(points, None, np.nan), iterations


Coordinates = Callable[..., Vector]


def _coordinates(system: System) -> Coordinates:
    """The angle across each branch and the voltage of each load bus, for a change in y."""
    branches, loads = system.network.branches, 2 * np.flatnonzero(~system.controlled) + 1
    first = np.concatenate([2 * branches.from_bus, loads])
    second = np.concatenate([2 * branches.to_bus, loads])
    weights = np.repeat(
        [[_ANGLE_WEIGHT, 1.0], [_ANGLE_WEIGHT, 0.0]], [len(branches), len(loads)], 1
    )

    def coordinates(change: Vector, which: int | slice = slice(None)) -> Vector:
        return weights[0, which] * change[first[which]] - weights[1, which] * change[second[which]]

    return coordinates


def _next_step(
    points: list[Point], coordinates: Coordinates, stride: float
) -> tuple[int, Vector, int] | Curve:
    """The place of the next point in the list, a guess of it and the coordinate to hold."""
    t = [point.y[-1] for point in points]
    beyond = (at for at in range(2, len(t)) if t[at] < t[at - 1] or (points[at].excess > 0).any())
    last = next(beyond, len(t) - 1)
    near = points[max(last - 2, 0) : last + 1]
    good, new = near[-2:]
    moves = [coordinates(point.y - good.y) for point in near]
    held = int((moves[-1] * (moves[-1] if len(near) < 3 else -moves[0])).argmax())
    s = np.array([move[held] / moves[-1][held] for move in moves])  # 0 at `good`, and 1 at `new`
    rise, slack = new.excess - good.excess, _ACCURACY * max(t[last - 1], 1.0)

    def guess(at: float) -> Vector:
        return _parabola(s, [point.y for point in near], at)

    if t[last] < t[last - 1]:  # the nose lies between the outer two
        up, down = (t[last - 1] - t[last - 2]) / -s[0], t[last - 1] - t[last]
        if max(up, down * -s[0]) <= slack:  # as t is concave, that is all it can gain
            return Curve(points[1:last], None, t[last - 1])
        top = s[0] / 2 + up * (1 - s[0]) / (2 * (up + down))
        wider = 1.0 if s[0] > -1 else s[0]
        top = top if abs(top) > 0.05 * abs(wider) else 0.05 * wider
        return max(last - (top < 0), 2), guess(top), held
    if not (new.excess > 0).any():
        # A straight line meets a concave excess early, so no violation is stepped over.
        reach = (-new.excess / rise)[rise > 0].min(initial=np.inf)
        length = min(1.02 * reach + 1e-3, stride / np.abs(moves[-1]).max())
        return last + 1, guess(1 + length), held
    limit = int(np.where(new.excess > 0, -good.excess / rise, np.inf).argmin())
    if last + 1 < len(t) and -good.excess[limit] > new.excess[limit]:
        near = points[last - 1 : last + 2]
        s = np.array([coordinates(point.y - good.y, held) for point in near]) / moves[-1][held]
    root = _root(s, [point.excess[limit] for point in near])
    if min(root, 1 - root) * (t[last] - t[last - 1]) <= 10 * slack:
        return Curve(points[1:last], limit, guess(root)[-1])
    return last, guess(root), held


def _parabola(s: Vector, values: list[Vector], at: float) -> Vector:
    """Through two values or three, in Newton's form."""
    slope = (values[1] - values[0]) / (s[1] - s[0])
    if len(s) > 2:
        bend = ((values[2] - values[1]) / (s[2] - s[1]) - slope) / (s[2] - s[0])
        slope += bend * (at - s[1])
    return values[0] + slope * (at - s[0])


def _root(s: Vector, values: list[Vector]) -> float:
    """Of a parabola that is at most 0 at s = 0, and above it at s = 1."""
    c, middle, end = (float(_parabola(s, values, at)) for at in (0.0, 0.5, 1.0))
    a = 2 * (end - 2 * middle + c)
    b = end - c - a
    return float(np.clip(-2 * c / (b + np.sqrt(max(b * b - 4 * a * c, 0.0))), 0.0, 1.0))
