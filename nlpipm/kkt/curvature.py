"""Find a direction that keeps the constraints and along which the Lagrangian curves down."""

import numpy as np

from nlpipm.arrays import dot, largest, probe
from nlpipm.evaluation.iterate import Direction
from nlpipm.kkt.system import KktSystem

MAX_SOLVES = 12
"""More find a fainter downward curve, at a solve each where there is none."""


def negative_curvature(system: KktSystem) -> Direction | None:
    """As long as the slacks and the size of x allow. Needs a shift."""
    found = _search(system)
    if found is None:
        return None
    point = system.point
    length = 1 / max(largest(found.s), 10 * largest(found.x) / max(1.0, largest(point.x)))
    return found.times(length)


def _search(system: KktSystem) -> Direction | None:
    """Conjugate gradients on the unshifted matrix, preconditioned by the shifted factors.

    They are run only to meet a search direction of negative curvature.
    """
    no_change, shift = np.zeros(len(system.point.s)), system.shifts.on_hessian(system.point.x)
    residual = probe(len(system.point.x))
    search = system.solve(no_change, -residual)
    shifted_image, fit = residual, dot(residual, search.x)
    for _ in range(MAX_SOLVES):
        image = shifted_image - shift * search.x
        curvature = dot(search.x, image)
        if curvature < -1e-4 * dot(search.x, shift * search.x):
            return search
        if not curvature > 0 or not fit > 0:
            break
        residual = residual - fit / curvature * image
        solved = system.solve(no_change, -residual)
        previous, fit = fit, dot(residual, solved.x)
        search = solved.plus(search, fit / previous, fit / previous)
        shifted_image = residual + fit / previous * shifted_image
    return None
