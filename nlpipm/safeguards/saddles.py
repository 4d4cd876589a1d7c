"""Leave saddle points. Shifted Newton steps only creep away from one, and symmetry can hold them
on it for good."""

from dataclasses import replace

import numpy as np

from nlpipm.arrays import dot, largest
from nlpipm.engines.newton_system import NewtonSystem, Proposal
from nlpipm.evaluation.centring import centred
from nlpipm.evaluation.hessians import Hessian
from nlpipm.evaluation.iterate import Iterate, Values
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.kkt.condensed import CondensedMatrix
from nlpipm.kkt.curvature import downward_direction
from nlpipm.kkt.regularisation import Regulariser
from nlpipm.kkt.system import KktSystem

ESCAPE_BARRIER = 1e-6
"""A larger one would push the iterates back to the saddle, a smaller pin them to its bounds."""


def turned_downward(proposal: Proposal, system: NewtonSystem, kkt: KktSystem) -> Proposal:
    """Add negative curvature to a proposal, unless that would shorten its step much."""
    if (down := downward_direction(kkt)) is None:
        return proposal
    sign = 1.0 if dot(down.x, proposal.direction.x) >= 0 else -1.0
    turned = proposal.direction.plus(down, sign, sign)
    steps = system.step_lengths(proposal.direction)
    if min(system.step_lengths(turned)) < 0.7 * min(steps):
        return proposal
    return replace(proposal, direction=turned, predictor_steps=proposal.predictor_steps or steps)


def escape(
    problem: ScaledProblem, matrix: CondensedMatrix, point: Iterate, tolerance: float
) -> Iterate | None:
    """A new start whose Lagrangian is clearly below that of a KKT point, if one is found."""
    if problem.source.structure.hessian is None:
        return None
    triangle = problem.hessian(point)
    kkt = KktSystem(problem, matrix, point, Hessian(triangle))
    # Without the inertia, only Gershgorin's bound is sure to make the matrix convex.
    sums, ones = np.zeros(problem.size), np.ones(problem.size)
    triangle.magnitudes().add_transposed_product(
        ones, triangle.magnitudes().add_product(ones, sums)
    )
    least = 0.0 if matrix.knows_inertia else largest(sums)
    down = Regulariser().solve(kkt, lambda: kkt.shifts.primal and downward_direction(kkt), least)
    if not down:
        return None

    def lagrangian(values: Values) -> float:
        return values.f + dot(point.lam, values.g) + dot(point.z, values.h)

    goal = lagrangian(point.values) - 100 * tolerance * max(1.0, abs(point.f))
    for length in (0.5, -0.5, 0.05, -0.05):
        values = problem.values(point.x + length * down.x)
        if values is not None and lagrangian(values) < goal:
            derivatives = problem.derivatives(values.x)
            return centred(problem, values, derivatives, 1e-3, ESCAPE_BARRIER, point.lam)
    return None
