"""The KKT residuals of any point, from the problem's own callbacks."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nlpipm.arrays import Vector, largest
from nlpipm.checking.model import Model
from nlpipm.checking.multipliers import fit_multipliers
from nlpipm.checking.yardsticks import yardsticks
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
    """The same four, with each entry divided by a size in its own units."""
    objective: float
    objective_size: float = 1.0
    """How much the objective changes as a variable changes by its own size."""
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
    (f, g, h), (df, dg, dh) = model.measure(inside)
    sizes = yardsticks(model, inside, f[0], sparse.vstack([df, dg, dh], "csr"))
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
    counts = [g.size, h.size, x.size, x.size]
    multipliers = np.concatenate(
        [
            np.zeros(size) if value is None else as_vector(name, value, size)
            for (name, value), size in zip(given.items(), counts, strict=True)
        ]
    )
    missing = np.repeat([value is None for value in given.values()], counts) & ~absent
    remainder = gradient + multipliers @ normals
    if np.isfinite(np.concatenate([remainder, rows, normals.data])).all():
        multipliers[missing] = (
            fit_multipliers(
                remainder * sizes.variables / sizes.objective,
                normals[missing] @ sparse.diags_array(sizes.variables),
                slacks[missing],
                signed[missing],
            )
            * sizes.objective
        )

    with np.errstate(invalid="ignore"):
        force = sizes.objective / sizes.variables
        row_sizes = np.concatenate([sizes.rows, sizes.variables, sizes.variables])
        usual = sizes.objective / row_sizes  # of a multiplier
        residuals_and_scales = {
            "stationarity": (
                gradient + multipliers @ normals,
                np.clip(np.abs(multipliers) @ abs(normals), force, _MOST_CANCELLATION * force),
            ),
            "feasibility": (violations, row_sizes),
            "complementarity": (
                multipliers * slacks,
                np.where(absent, usual, np.maximum(usual, np.abs(multipliers)) * row_sizes),
            ),
            "sign": (np.minimum(multipliers[signed], 0.0), usual[signed]),
        }
        absolute = {name: largest(value) for name, (value, _) in residuals_and_scales.items()}
        relative = {
            name: float(np.nan_to_num(largest(value / scale), nan=np.inf, posinf=np.inf))
            for name, (value, scale) in residuals_and_scales.items()
        }
    if not np.isfinite(f[0]):
        relative["feasibility"] = np.inf  # outside the objective's domain
    lam, pi, z_lower, z_upper = np.split(multipliers, np.cumsum(counts)[:-1])
    return KKTResiduals(
        **absolute,
        relative=relative,
        objective=float(f[0]),
        objective_size=sizes.objective,
        lam=lam,
        pi=pi,
        z_lower=z_lower,
        z_upper=z_upper,
    )
