"""The KKT residuals of any point, from the problem's own callbacks."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nlpipm.arrays import Vector, largest
from nlpipm.checking.model import DERIVATIVE_OF, Model
from nlpipm.checking.multipliers import fit_multipliers
from nlpipm.evaluation.coercion import as_vector
from nlpipm.problem import Problem, StructuredProblem

# Without a cap, huge multipliers that cancel on dependent rows would excuse any residual.
_MOST_CANCELLATION = 100.0


@dataclass(frozen=True, kw_only=True, eq=False)
class KKTResiduals:
    """Max-norms in the problem's own units, and the multipliers that they were measured with."""

    stationarity: float
    """Of grad f + Jg'lam + Jh'pi - z_lower + z_upper."""
    feasibility: float
    """The worst violation of a constraint or a bound."""
    complementarity: float
    """The largest product of a multiplier and its slack."""
    sign: float
    """How far `pi` or a `z` is below zero."""
    relative: dict[str, float]
    """The same four, with each entry divided by the size of its terms where that exceeds 1."""
    objective: float
    lam: Vector = field(repr=False)
    pi: Vector = field(repr=False)
    z_lower: Vector = field(repr=False)
    z_upper: Vector = field(repr=False)

    @property
    def error(self) -> float:
        """The worst relative residual; infinite if anything is not a number."""
        return max(self.relative.values())


def kkt_residuals(
    problem: Problem | StructuredProblem,
    x: ArrayLike,
    lam: ArrayLike | None = None,
    pi: ArrayLike | None = None,
    z_lower: ArrayLike | None = None,
    z_upper: ArrayLike | None = None,
) -> KKTResiduals:
    """Measure how far `x` is from a KKT point. Multipliers left out are fitted by least squares.

    A point outside the bounds counts as infeasible by that much, and the callbacks are evaluated
    at the nearest point inside.
    """
    model = Model(problem)
    x = as_vector("x", x, model.size)
    inside = np.clip(x, model.lower, model.upper)
    f, g, h = values = [model.values(block, inside) for block in DERIVATIVE_OF]
    df, dg, dh = (
        model.jacobian(block, inside, rows.size)
        for block, rows in zip(DERIVATIVE_OF, values, strict=True)
    )
    gradient, identity = df.toarray()[0], sparse.eye_array(x.size, format="csr")

    # Bounds are rows like any other. An absent one has a slack of 1, so its multiplier must be 0.
    normals = sparse.vstack([dg, dh, -identity, identity], format="csr")
    rows = np.concatenate([g, h, model.lower - x, x - model.upper])
    absent = rows == -np.inf
    rows[absent] = -1.0
    signed = np.arange(rows.size) >= g.size
    slacks = np.where(signed, np.maximum(-rows, 0.0), 0.0)
    violations = np.where(signed, np.maximum(rows, 0.0), np.abs(rows))

    given = {"lam": lam, "pi": pi, "z_lower": z_lower, "z_upper": z_upper}
    sizes = [g.size, h.size, x.size, x.size]
    multipliers = np.concatenate(
        [
            np.zeros(size) if value is None else as_vector(name, value, size)
            for (name, value), size in zip(given.items(), sizes, strict=True)
        ]
    )
    missing = np.repeat([value is None for value in given.values()], sizes) & ~absent
    remainder = gradient + multipliers @ normals
    if np.isfinite(np.concatenate([remainder, rows, normals.data])).all():
        multipliers[missing] = fit_multipliers(
            remainder, normals[missing], slacks[missing], signed[missing]
        )

    with np.errstate(invalid="ignore"):
        force = np.maximum(1.0, largest(gradient))
        row_sizes = abs(normals) @ np.maximum(1.0, np.abs(inside))
        row_sizes[absent] = 0.0
        residuals_and_scales = {
            "stationarity": (
                gradient + multipliers @ normals,
                np.clip(np.abs(multipliers) @ abs(normals), force, _MOST_CANCELLATION * force),
            ),
            "feasibility": (violations, np.maximum(1.0, row_sizes)),
            "complementarity": (
                multipliers * slacks,
                np.maximum(force, np.abs(multipliers) * row_sizes),
            ),
            "sign": (np.minimum(multipliers[signed], 0.0), force),
        }
        absolute = {name: largest(value) for name, (value, _) in residuals_and_scales.items()}
        relative = {
            name: float(np.nan_to_num(largest(value / scale), nan=np.inf, posinf=np.inf))
            for name, (value, scale) in residuals_and_scales.items()
        }
    if not np.isfinite(f[0]):
        relative["feasibility"] = np.inf  # outside the objective's domain
    lam, pi, z_lower, z_upper = np.split(multipliers, np.cumsum(sizes)[:-1])
    return KKTResiduals(
        **absolute,
        relative=relative,
        objective=float(f[0]),
        lam=lam,
        pi=pi,
        z_lower=z_lower,
        z_upper=z_upper,
    )
