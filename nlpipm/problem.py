"""The two ways to state a problem: plain callbacks, or values on a fixed pattern."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from nlpipm.arrays import NO_INDICES, Indices, Matrix, Vector


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """min f(x) subject to g(x) = 0, h(x) <= 0 and lower <= x <= upper.

    `None` means absent. Jacobians have one row a constraint, and `hessian(x, objective_weight,
    lam, pi)` is the whole symmetric Hessian of `objective_weight*f + lam.g + pi.h`.

    Missing first derivatives are replaced by finite differences, which the optional sparsity
    patterns make cheaper; a missing Hessian by a quasi-Newton approximation.
    """

    x0: ArrayLike
    objective: Callable[[Vector], Any]
    gradient: Callable[[Vector], ArrayLike] | None = None
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    equalities: Callable[[Vector], ArrayLike] | None = None
    equality_jacobian: Callable[[Vector], Matrix] | None = None
    inequalities: Callable[[Vector], ArrayLike] | None = None
    inequality_jacobian: Callable[[Vector], Matrix] | None = None
    hessian: Callable[[Vector, float, Vector, Vector], Matrix] | None = None
    equality_sparsity: Matrix | None = None
    inequality_sparsity: Matrix | None = None
    x_scale: ArrayLike | None = None
    """The typical size of each variable, or one for all. Without it, sizes are inferred."""


class Pattern(NamedTuple):
    """Where each value of a sparse matrix belongs. Any order; repeated positions are summed."""

    rows: Indices
    columns: Indices


def joined(patterns: Iterable[tuple[Indices, Indices]]) -> Pattern:
    """The entries of each pattern in turn."""
    rows, columns = zip((NO_INDICES, NO_INDICES), *patterns, strict=True)
    return Pattern(np.concatenate(rows), np.concatenate(columns))


@dataclass(frozen=True, kw_only=True, eq=False)
class Structure:
    """The shape of a problem whose constraints are stacked as c = (g, h)."""

    equalities: int
    inequalities: int
    jacobian: Pattern
    hessian: Pattern | None
    """One triangle: an entry (i, j), on either side of the diagonal, also stands for (j, i).
    `None` asks for a quasi-Newton approximation."""
    groups: Indices | None = None
    """For each variable, then each equality, a small group (numbered from 0) whose members are
    pivoted together; -1 for a variable that meets only a few others, and can be eliminated first.
    It speeds up networks of like nodes, and is ignored where it does not cover the problem."""
    defined_outside_bounds: bool = False
    """Whether iterates may leave the bounds on the way, which often allows longer steps."""
    multiplier_guess: Vector | None = None
    """A first value for lam. Without one, the solver fits it by least squares."""
    x_scale: ArrayLike | None = None
    """The typical size of each variable, or one for all. Without it, sizes are inferred."""
    row_scale: Vector | None = None
    """A positive factor for each row of c that brings it near 1, where that is known."""
    limit_sizes: Vector | None = None
    """For each inequality that seldom binds, how far below zero it lies when nothing presses on
    it; infinite for the others. Such a row is left out until the iterates approach it."""


class StructuredProblem(Protocol):
    """A problem that gives derivative values on a fixed pattern, so that no matrix is built.

    The solver never writes to `x` or to a returned array, but it keeps them: return new arrays
    or constant ones.
    """

    @property
    def x0(self) -> Vector: ...

    @property
    def lower(self) -> Vector: ...

    @property
    def upper(self) -> Vector: ...

    @property
    def structure(self) -> Structure: ...

    def values(self, x: Vector) -> tuple[float, Vector]:
        """f(x) and c(x)."""

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        """The gradient of f, and the Jacobian of c in the order of its pattern."""

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        """The Hessian of `objective_weight*f + multipliers.c` in the order of its pattern."""


@runtime_checkable
class Narrowable(Protocol):
    """A `StructuredProblem` with `limit_sizes` may have this method, to save work."""

    def narrowed(self, inequalities: Indices) -> StructuredProblem:
        """The same problem, whose Jacobian and Hessian may leave out the other inequalities."""


class Start(NamedTuple):
    """Where to begin, in the terms of a `Result`. A multiplier that is left out is zero, and with
    none at all the solver chooses them."""

    x: Vector
    lam: Vector | None = None
    pi: Vector | None = None
    z_lower: Vector | None = None
    z_upper: Vector | None = None
