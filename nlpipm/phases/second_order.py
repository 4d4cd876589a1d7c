"""Look for a clearly lower feasible point near one that has passed the stopping test.

That test sees only slopes, so it also passes a saddle, a maximum and an inflection. This look
judges by values, and needs no Hessian.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from nlpipm.arrays import Vector, dot, highest, largest, probe
from nlpipm.evaluation.bounds import spans
from nlpipm.evaluation.centring import centred
from nlpipm.evaluation.hessians import Hessian
from nlpipm.evaluation.iterate import Iterate, Values
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.iteration.stepper import Setup
from nlpipm.kkt.condensed import CondensedMatrix
from nlpipm.kkt.curvature import negative_curvature
from nlpipm.kkt.regularisation import Regulariser
from nlpipm.kkt.shifts import Shifts
from nlpipm.kkt.system import KktSystem
from nlpipm.phases.starts import projector

LENGTHS: tuple[float, ...] = (0.3, 0.03)
"""Relative to the variables. The long one sees a faint fall, the short one a narrow valley."""
LENGTH_WITH_HESSIAN: tuple[float, ...] = (0.1,)
"""One serves along the last step, which every solve pays for."""
MOST_PRODUCTS, EVALUATIONS = 12, 200
"""The search for the flattest direction takes a gradient a dimension. It stops at the first
number, and with differences once they have cost about the second."""
FEW_PRODUCTS = 3
"""Enough where a Hessian has been searched for a downward curve."""
PROJECTIONS = 4
"""Newton steps back to the constraints. A move that needs more was too long."""
BESIDE = 1e-3
"""A step that changes x and the multipliers by less leaves the inertia as it was."""
BARRIER, SLACK = 1e-6, 1e-3
"""To go on with: small, lest the barrier push the iterates back to where they were."""


def has_settled(setup: Setup, problem: ScaledProblem, point: Iterate) -> bool:
    """Whether the last step was Newton's own, on a matrix with the inertia of a minimum, and
    changed almost nothing. No choice of scales could make it so, away from a solution."""
    before = setup.history.before(problem, point)
    if before is None or len(before.z) != len(point.z) or not problem.is_exact:
        return False
    last, pairs = setup.history.rows[-1], ((before.lam, point.lam), (before.z, point.z))
    return (
        setup.matrix.knows_inertia
        and not last.regularisation
        and last.primal_step > 0.5
        and largest((point.x - before.x) / spans(point.x)) <= BESIDE
        and all(largest(new - old) <= BESIDE * max(largest(new), 1.0) for old, new in pairs)
    )


def lower_point(
    setup: Setup, problem: ScaledProblem, point: Iterate, is_root: bool, is_settled: bool
) -> Iterate | None:
    """A start that is clearly lower than a KKT point, if one of the likely ways leads down."""
    rows, before = setup.history.rows, setup.history.before(problem, point)
    if is_root and rows and not rows[-1].regularisation:
        return None  # A regular root is the only feasible point nearby.
    system = cache(lambda: projector(problem, setup.matrix, point))
    moves = [] if is_settled or not problem.is_exact else _downward(problem, setup.matrix, point)
    moves += _flat(problem, point, point.x - (before.x if before else problem.x0), system)
    for move in moves:
        if found := _lower_along(problem, point, move, system, setup.options.tolerance):
            derivatives = problem.derivatives(found.x)
            return centred(problem, found, derivatives, SLACK, BARRIER, point.lam)
    return None


def _downward(problem: ScaledProblem, matrix: CondensedMatrix, point: Iterate) -> list[Vector]:
    """Moves along negative curvature, if the inertia at the point shows any."""
    rows, columns, values = triangle = problem.hessian(point)
    kkt, least = KktSystem(problem, matrix, point, Hessian(triangle)), 0.0
    if not matrix.knows_inertia:  # Only Gershgorin's bound is then sure to make the matrix convex.
        sums = np.bincount(
            np.append(rows, columns), np.abs(np.append(values, values)), problem.size
        )
        least = largest(sums / Shifts(1.0).on_hessian(point.x))
    down = Regulariser().solve(
        kkt, lambda: kkt.shifts.primal and negative_curvature(kkt), Shifts(least)
    )
    return [length * down.x for length in (0.5, -0.5, 0.05, -0.05)] if down else []


def _flat(
    problem: ScaledProblem,
    point: Iterate,
    last_move: Vector,
    system: Callable[[], KktSystem | None],
) -> list[Vector]:
    """Moves that could pass an inflection. Newton's iterates creep up to one along their last move.
    Without a Hessian, or if a free variable never moved, the flattest direction is sought."""
    is_idle = (last_move == 0) & ~problem.fixed
    is_idle[point.derivatives.jg.columns] = False
    if problem.is_exact and not is_idle.any():
        directions = [last_move] if _is_tangent(point, last_move) else []
        lengths = LENGTH_WITH_HESSIAN
    else:
        flattest = _flattest(problem, point, kkt) if (kkt := system()) else None
        directions = [] if flattest is None else [flattest, -flattest]
        lengths = LENGTHS
    moves = [
        length * direction / largest(direction / spans(point.x))
        for direction in directions
        for length in lengths
    ]
    return moves if problem.is_exact else moves + _returns(problem, point)


def _returns(problem: ScaledProblem, point: Iterate) -> list[Vector]:
    """Each takes a large variable back to its start. If that was mostly an offset, as a date is,
    the first step may have leapt over a narrow well while the other variables lowered f."""
    back = problem.source.x0 / problem.x_scale - point.x
    large = np.flatnonzero((problem.x_scale > 1) & (back != 0))[:MOST_PRODUCTS]
    return [np.where(np.arange(problem.size) == index, back, 0.0) for index in large]


def hides_a_drop(problem: ScaledProblem, point: Iterate) -> bool:
    """Whether f falls on the last sliver before a bound, as log x does, in a way that its slope
    cannot show: the sliver is narrower than a finite difference, or holds no further number."""
    nearest = -highest(point.h[len(point.h) - len(problem.bounded) :], -np.inf)
    is_clear_of_bounds = nearest > 1e-13 * largest(point.x) + 1e-200 and not problem.differences
    if is_clear_of_bounds or not problem.keeps_bounds:
        return False
    x = point.x.copy()
    edges = [problem.lower, problem.upper]
    if problem.differences:  # a difference that straddles a pole at zero sees no slope
        edges.insert(0, np.where((problem.lower < 0) & (problem.upper > 0), 0.0, np.inf))
    for bound in edges:
        gap = point.x - bound
        is_last = np.abs(gap) < 1e-13 * np.abs(x) + 1e-200
        close = is_last | (np.abs(gap) < (1e-9 * spans(x) if problem.differences else 0.0))
        x[close] = (bound + gap * np.where(is_last, 1e3, 1e-3))[close]
    if np.array_equal(x, point.x) or (other := problem.values(x)) is None:
        return False
    change = abs(point.f - other.f)
    expected = abs(dot(point.derivatives.gradient, x - point.x))
    is_clear = change > 1e-4 * max(abs(point.f), min(problem.objective_scale, 1.0))
    if not is_clear:
        return False
    halfway = problem.values(0.5 * (x + point.x))
    is_abrupt = halfway is not None and abs(point.f - halfway.f) > 0.85 * change
    return is_abrupt or not 0.1 * expected < change < 10 * expected


def _is_tangent(point: Iterate, move: Vector) -> bool:
    """Whether the constraints that bind, each by its multiplier, hardly feel the move."""
    _, jg, jh = point.derivatives
    price = dot(np.abs(point.lam), np.abs(jg.add_product(move, np.zeros(len(point.g)))))
    price += dot(point.z, np.abs(jh.add_product(move, np.zeros(len(point.h)))))
    return price < 0.01 * largest(move)


def _flattest(problem: ScaledProblem, point: Iterate, system: KktSystem) -> Vector | None:
    """Of least curvature among the directions that keep the active constraints, by Lanczos' method
    on differences of the Lagrangian's gradient."""
    count = min(problem.size, MOST_PRODUCTS)
    if problem.is_exact:
        count = min(count, FEW_PRODUCTS)
    if problem.differences:
        count = min(count, max(EVALUATIONS // problem.size, 1))
    basis, images = np.empty((0, problem.size)), np.empty((0, problem.size))
    image, no_change = probe(problem.size), np.zeros(len(point.s))
    for _ in range(count):
        vector = image / largest(image)
        for _ in range(2):  # once leaves too much of the directions that are removed
            vector = system.solve(no_change, -vector).x
            vector -= (basis @ vector) @ basis
        if not largest(vector) > 1e-5:
            break
        vector /= np.sqrt(dot(vector, vector))
        if count == 1:
            return vector
        step = 1e-3 / largest(vector / spans(point.x))
        there = problem.derivatives(_inside(problem, point, step * vector))
        image = there.lagrangian_gradient(point.lam, point.z) * problem.movable
        image = np.nan_to_num((image - point.dual_residual) / step, posinf=0.0, neginf=0.0)
        basis, images = np.vstack([basis, vector]), np.vstack([images, image])
    if not len(basis):
        return None
    curvatures = basis @ images.T
    return np.linalg.eigh(curvatures + curvatures.T)[1][:, 0] @ basis


def _lower_along(
    problem: ScaledProblem,
    point: Iterate,
    move: Vector,
    system: Callable[[], KktSystem | None],
    tolerance: float,
) -> Values | None:
    """The Lagrangian foretells f on the constraints, so only a move that lowers it is projected."""
    margin = 100 * tolerance * min(problem.objective_scale, 1.0) + 1e-12 * abs(point.f)
    goal = (
        point.f - margin - 2 * dot(point.s, point.z) - 2 * dot(np.abs(point.lam), np.abs(point.g))
    )
    for _ in range(PROJECTIONS):
        values = problem.values(_inside(problem, point, move))
        if values is None or values.f + dot(point.lam, values.g) + dot(point.z, values.h) >= goal:
            return None
        excess = np.maximum(values.h, 0.0)
        price = dot(np.abs(point.lam), np.abs(values.g)) + dot(point.z, excess)
        if values.f + 2 * price < goal and highest(excess, largest(values.g)) < 1e-3 * largest(
            move
        ):
            return values
        if (kkt := system()) is None:
            return None
        binding = np.where(point.z > point.s, values.h - point.h, excess)
        move = values.x - point.x + kkt.solve(0 * excess, None, values.g, binding).x
    return None


def _inside(problem: ScaledProblem, point: Iterate, move: Vector) -> Vector:
    """The move, with each variable stopped short of its bounds."""
    room = 0.99 * (problem.lower - point.x), 0.99 * (problem.upper - point.x)
    return point.x + np.clip(move, *room) * problem.movable
