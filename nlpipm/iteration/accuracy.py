"""The accuracy that can be had at a point, given the noise in the functions and their slopes."""

from typing import NamedTuple

import numpy as np

from nlpipm.arrays import Vector, dot, probe, scatter_add
from nlpipm.evaluation.differences.noise import EPSILON, measure_noise
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.evaluation.scaling.reach import functions_of
from nlpipm.kernels import vector_kernels

MARGIN = 3.0
"""On a measured noise, which is one sample. With less, a solve waits for a lucky iterate."""
RUNAWAY = 1e4
"""A scaled multiplier beyond this is suspect. Below it, the check is not worth its cost."""


class Noise(NamedTuple):
    """How far each scaled quantity may be from its true value."""

    gap: float
    """Of the product of a constraint and its multiplier."""
    rows: Vector
    slopes: Vector
    """Of the Lagrangian's gradient."""


def noise_at(problem: ScaledProblem, point: Iterate) -> Noise:
    """It costs about six evaluations of the functions, and one of exact derivatives."""
    centre = functions_of(problem, point.values)

    def functions(x: Vector) -> Vector:
        values = problem.values(x)
        return centre if values is None else functions_of(problem, values)

    noise = measure_noise(functions, point.x, centre, (problem.lower, problem.upper))
    noise = np.maximum(noise, 0.5 * EPSILON * np.abs(centre))
    weights = np.concatenate([[1.0], np.abs(point.lam), point.z[: problem.inequalities]])
    if problem.differences:
        slopes = dot(weights, noise) * problem.x_scale / problem.differences.steps
    else:  # even exact slopes jump from one representable x to the next
        beside = point.x * (1 + np.copysign(2 * EPSILON, probe(problem.size)))
        there = problem.derivatives(np.clip(beside, problem.lower, problem.upper))
        slopes = np.abs(there.lagrangian_gradient(point.lam, point.z) - point.dual_residual)
    slopes = np.nan_to_num(slopes * problem.movable, posinf=0.0)
    return Noise(
        MARGIN * max(dot(weights, noise), 0.1 * float(np.median(slopes))),
        MARGIN * noise[1:],
        MARGIN * slopes,
    )


def without_runaway_multipliers(problem: ScaledProblem, point: Iterate) -> Iterate | None:
    """`point` without the multipliers of equalities whose slopes have vanished, as those of xy = 0
    do at the origin. They grow without limit and hide that the bounds can take their place."""
    if vector_kernels.largest(point.lam) < RUNAWAY:
        return None
    jg, first = point.derivatives.jg, len(point.z) - len(problem.bounded)
    lam = point.lam * (scatter_add(jg.rows, np.abs(jg.values), len(point.g)) > 1 / RUNAWAY)
    z = np.concatenate([point.z[:first], np.zeros(len(problem.bounded))])
    remainder = point.derivatives.lagrangian_gradient(lam, z)[problem.bounded]
    z[first:] = np.maximum(-problem.bound_sign * remainder, 1e-30)
    return Iterate(point.values, point.derivatives, point.s, lam, z, problem.movable)
