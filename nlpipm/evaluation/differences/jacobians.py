"""Finite differences whose steps suit the size of each variable and the noise in the function."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nlpipm.arrays import Mask, Matrix, Vector, largest
from nlpipm.evaluation.bounds import ORDINARY
from nlpipm.evaluation.coercion import as_bounds, as_matrix, as_sizes, as_vector
from nlpipm.evaluation.differences.central import CentralDifferences
from nlpipm.evaluation.differences.stencils import Stencil
from nlpipm.problem import Problem

FAR, FAR_AT_THE_END = 10.0, 1e4
"""Forward differences serve while x moves by this many of their steps. With fewer, their error
would spoil the quasi-Newton update; with more, the dearer central ones would begin sooner."""


@dataclass(frozen=True, kw_only=True, eq=False)
class DifferencedProblem(Problem):
    """A problem whose first derivatives come from these `differences`, which the solver steers."""

    differences: tuple["Differences", ...] = ()


def complete(problem: Problem) -> tuple[DifferencedProblem, tuple[str, ...]]:
    """The problem with its missing first derivatives filled in, and the names of those."""
    size = as_vector("x0", problem.x0).size
    lower, upper = as_bounds(problem.lower, problem.upper, size)
    given = {field.name: getattr(problem, field.name) for field in fields(Problem)}
    made: dict[str, Differences] = {}
    if problem.gradient is None:
        made["gradient"] = row = Differences("objective", problem.objective, lower, upper, rows=1)
        given["gradient"] = lambda x: row(x)[0]
    for kind, name in (("equality", "equalities"), ("inequality", "inequalities")):
        function, sparsity, jacobian = given[name], given[f"{kind}_sparsity"], f"{kind}_jacobian"
        if function is None or given[jacobian] is not None:
            continue
        if sparsity is not None:
            sparsity = as_matrix(f"{kind}_sparsity", sparsity, None, size)
        given[jacobian] = made[jacobian] = Differences(
            name, function, lower, upper, sparsity=sparsity
        )
    differences = (*getattr(problem, "differences", ()), *made.values())
    return DifferencedProblem(**given, differences=differences), tuple(made)


class _Estimate(NamedTuple):
    x: Vector | None
    """None once it has been found too crude."""
    slopes: Vector
    is_forward: bool
    is_partial: bool


class Differences:
    """The Jacobian of `function`: dense without a `sparsity`, else CSR on that matrix's entries.

    It is of second order, from two evaluations for each group of columns, until a solver calls
    `steer`. A `step` or a `relative_step` is used as given. The column of a fixed variable is zero:
    it cannot be measured without leaving the bounds.
    """

    def __init__(
        self,
        name: str,
        function: Callable[[Vector], Any],
        lower: Vector,
        upper: Vector,
        *,
        rows: int | None = None,
        sparsity: sparse.csr_array | None = None,
        step: ArrayLike | None = None,
        relative_step: ArrayLike | None = None,
    ) -> None:
        self._name, self._function, self._rows = name, function, rows
        self._sparsity = sparsity
        self._stencil = Stencil(self._evaluate, lower, upper, sparsity)
        self._step = as_sizes("the difference step", step, len(lower))
        self._relative_step = as_sizes("the relative difference step", relative_step, len(lower))
        self._sizes, self._is_steered, self._far = np.ones(len(lower)), False, FAR
        self.cost = self._stencil.cost
        self.steps = self._sizes
        """Of the last call. The error of a slope is about the function's noise over its step."""
        self.resting: Mask | None = None
        """Columns that keep their last values."""
        self._last: _Estimate | None = None
        self._origin: Vector | None = None
        self._recent: deque[Vector] = deque(maxlen=4)  # some may be trials that were refused
        self._central = CentralDifferences(self._stencil, measures_noise=False)

    @property
    def is_rough(self) -> bool:
        return self._central.is_rough

    def steer(self, sizes: Vector) -> None:
        """Take these sizes for the variables. From now on the noise is measured too, and forward
        differences serve between points that lie far apart."""
        if not self._is_steered or largest(np.log2(sizes / self._sizes)) > 3:
            self._central = CentralDifferences(self._stencil, measures_noise=True)
            self._last = self._origin = None
        self._sizes, self._is_steered = sizes, True

    def sharpen(self) -> bool:
        """Near a solution, the bias of forward differences matters, and so do old columns that no
        longer rest. True if the last call must be made again."""
        self._far, last = FAR_AT_THE_END, self._last
        if last and (last.is_forward or (last.is_partial and self.resting is None)):
            self._last = _Estimate(None, last.slopes, False, False)
            return True
        return False

    def __call__(self, x: Vector) -> Matrix:
        x, last = np.clip(x, *self._stencil.box), self._last
        if last is None or last.x is None or not np.array_equal(x, last.x):
            resting = self.resting if last and self.resting is not None else np.zeros(len(x), bool)
            with np.errstate(all="ignore"):
                slopes, is_forward = self._slopes(x, ~resting)
            if last and resting.any():
                slopes = np.where(resting[self._stencil.columns], last.slopes, slopes)
            self._last = last = _Estimate(x, slopes, is_forward, bool(resting.any()))
            self._recent.append(x)
        return self._stencil.matrix(last.slopes)

    def _slopes(self, x: Vector, wanted: Mask) -> tuple[Vector, bool]:
        """And whether they are forward differences."""
        centre, size = self._evaluate(x.copy()), self._size_at(x)
        if self._sparsity is not None and self._sparsity.shape[0] != centre.size:
            raise ValueError(
                f"the sparsity of {self._name} has shape {self._sparsity.shape}, "
                f"expected {(centre.size, x.size)}"
            )
        given = self._step if self._relative_step is None else self._relative_step * size
        if given is not None:
            self.steps = given
            return self._stencil.parabolas(x, centre, given * wanted).slope, False
        # Balances the truncation error, step, against the rounding error, precision/step.
        step = 2 * self._central.precision**0.5 * size
        if self._is_far(x, step):
            slopes, self.steps = self._stencil.lines(x, centre, step * wanted), step / 2
            if np.isfinite(slopes).all():
                return slopes, True
        fit, used = self._central.fit(x, centre, size * wanted)
        self.steps = self._central.precision ** (1 / 3) * np.where(wanted, used, size)
        return fit.slope, False

    def _is_far(self, x: Vector, step: Vector) -> bool:
        """Whether x has moved far enough for forward differences with this step."""
        if not (self._is_steered and self._central.is_plain and self._last):
            return False
        far = self._far
        if not self._last.is_forward:  # within a central step, the two would disagree at a kink
            far = max(far, 3 * self._central.precision ** (-1 / 6))
        return all(largest((x - seen) / step) > far for seen in self._recent)

    def _size_at(self, x: Vector) -> Vector:
        """It grows with the value, unless that was far beyond a solver's size from the first."""
        if self._origin is None:
            self._origin = x
        most = ORDINARY * self._sizes + np.abs(x - self._origin) if self._is_steered else np.inf
        return np.maximum(self._sizes, np.minimum(np.abs(x), most))

    def _evaluate(self, x: Vector) -> Vector:
        values = self._function(x)
        if getattr(values, "dtype", None) == np.float32 and not self._is_steered:
            self._central.rounding = float(np.finfo(np.float32).eps)
            self._central.precision = max(self._central.precision, self._central.rounding)
        values = as_vector(f"the result of {self._name}", values, self._rows)
        self._rows = values.size
        return values
