"""Two ways to a root of a system: Newton's, and Broyden's on factors that are already at hand."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from nlpipm import Status
from powerflow_models.flow_solvers.system import System
from powerflow_models.network.elements import Indices, Mask, Vector

_LARGEST_FALL = 0.5
"""The share of a voltage that one step may take away. Less is safer from the lower solutions."""
_SHORTEST_STEP = 1 / 64
"""Steps shrink as the Jacobian turns singular. A shorter one takes longer to give up."""
_SUFFICIENT_DECREASE = 0.1
"""Of what the linear model promises. More gives up sooner where there is no solution."""
_MOST_SECANT_STEPS = 20
"""About the cost of solving afresh by Newton's method."""
_PIVOT_THRESHOLD = 1e-3
"""A larger one pivots more safely, and fills the factors. The iteration mends a rough step."""


class Ending(NamedTuple):
    status: Status
    iterations: int


class Inverse:
    """Raises RuntimeError if the matrix is singular. One that is `reused` takes twice as long to
    make, and half as long to solve with."""

    def __init__(self, matrix: sparse.csc_array, reused: bool = False) -> None:
        # SuperLU's transposed solve is twice as quick as its plain one.
        transpose, options = matrix.T.tocsc(), {"SymmetricMode": True}
        self._lu = splu(transpose, "MMD_AT_PLUS_A", _PIVOT_THRESHOLD, 1, 1, options)
        self._order = self._place = np.arange(transpose.shape[0])
        if reused:
            self._order = order = _by_level(self._lu)
            self._place = order.argsort()
            self._lu = splu(transpose[order][:, order], "NATURAL", _PIVOT_THRESHOLD, 1, 1, options)

    def solve(self, rhs: Vector, trans: str = "N") -> Vector:
        """With the matrix, or for "T" with its transpose."""
        solved = self._lu.solve(rhs.take(self._order, 0), "T" if trans == "N" else "N")
        return solved.take(self._place, 0)


def _by_level(lu: SuperLU) -> Indices:
    """An order with the same fill, that takes the elimination tree a level at a time.

    Neighbouring columns are then independent, so SuperLU makes no BLAS call for each pair.
    """
    later, level = sparse.triu(abs(lu.U) + abs(lu.L.T), 1, "csr"), [0] * lu.shape[0]
    children = np.flatnonzero(np.diff(later.indptr))
    parents = np.minimum.reduceat(later.indices, later.indptr[children])
    for child, parent in zip(children.tolist(), parents.tolist(), strict=True):
        level[parent] = max(level[parent], level[child] + 1)
    return lu.perm_c.argsort()[np.argsort(level, kind="stable")]


def factorise(system: System, x: Vector, reused: bool = False) -> Inverse:
    return Inverse(system.jacobian(x), reused)


@np.errstate(all="ignore")
def newton(system: System, x: Vector, tolerance: float, max_iterations: int) -> Ending:
    """Move `x` to a root. Every step lowers the mismatch and keeps the voltages positive."""
    residual = system.residual(x)
    for iteration in range(max_iterations + 1):
        if np.abs(residual).max() <= tolerance:
            return Ending(Status.OPTIMAL, iteration)
        if iteration == max_iterations:
            break
        smooth = system.smooth(x)  # across a unit's limit, no step need lower the true mismatch
        try:
            step = -factorise(smooth, x).solve(residual) * system.movable
        except RuntimeError:
            return Ending(Status.NUMERICAL_FAILURE, iteration)
        fall = -(system.voltages(step)[1] / system.voltages(x)[1]).min()
        length, size = _LARGEST_FALL / max(fall, _LARGEST_FALL), np.linalg.norm(residual)
        while length >= _SHORTEST_STEP:
            residual = smooth.residual(x + length * step)
            if np.linalg.norm(residual) <= (1 - _SUFFICIENT_DECREASE * length) * size:
                break
            length /= 2
        else:
            return Ending(Status.NUMERICAL_FAILURE, iteration)
        x += length * step
        residual = residual if smooth is system else system.residual(x)
    return Ending(Status.ITERATION_LIMIT, max_iterations)


class Equations(Protocol):
    """What Broyden's method needs of a `System`."""

    @property
    def movable(self) -> Mask: ...

    def residual(self, x: Vector, /) -> Vector: ...

    def voltages(self, x: Vector, /) -> tuple[Vector, Vector]: ...


class Broyden:
    """`solve` stands in for the Jacobian's inverse, and each step improves on it."""

    def __init__(self, system: Equations, solve: Callable[[Vector], Vector]) -> None:
        self.system, self._solve = system, solve
        self._steps: list[tuple[Vector, float]] = []

    @np.errstate(all="ignore")
    def converge(self, x: Vector, tolerance: float) -> Ending:
        """`x` moves only if the steps keep shrinking. A second call goes on from the first."""
        system, steps, trial = self.system, self._steps, x.copy()
        for iteration in range(_MOST_SECANT_STEPS):
            residual = system.residual(trial)
            if np.abs(residual).max() <= tolerance:
                x[:] = trial
                return Ending(Status.OPTIMAL, iteration)
            step = self._solve(-residual) * system.movable
            for (earlier, size), (later, _) in pairwise(steps):
                step += later * (earlier @ step / size)
            if steps:
                step /= 1 - steps[-1][0] @ step / steps[-1][1]
            steps.append((step, float(step @ step)))
            trial += step
            shrinking = steps[-1][1] <= max(size for _, size in steps[:2])
            if not (shrinking and system.voltages(trial)[1].min() > 0):
                break
        return Ending(Status.NUMERICAL_FAILURE, iteration + 1)
