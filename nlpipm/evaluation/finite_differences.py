"""Finite differences whose steps suit the size of each variable and the noise in the function."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nlpipm.arrays import Mask, Matrix, Vector, largest
from nlpipm.evaluation.bounds import ORDINARY
from nlpipm.evaluation.coercion import as_bounds, as_matrix, as_sizes, as_vector
from nlpipm.evaluation.noise import EPSILON, measure_noise
from nlpipm.evaluation.stencils import Parabolas, Stencil
from nlpipm.problem import Problem

FAR, FAR_AT_THE_END = 10.0, 1e4
"""Forward differences serve while x moves by this many of their steps. With fewer, their error
would spoil the quasi-Newton update; with more, the dearer central ones would begin sooner."""
COARSEST = 1e-3
"""The worst relative precision that steps allow for. They are then a tenth of a variable's size."""
VISIBLE = 100.0
"""A change of less than this many times the noise is mostly noise."""
WIDENINGS = (1e1, 1e2, 1e3, 1e4)
NARROWINGS = (3e-4, 1e-2, 1e-2)
"""The gain that is worth another fit. The first spares kinks, which a wide step smooths."""
NARROWING_AT_A_BOUND = 0.2
"""Takes their place beside a bound, where a sharp bend is a singularity and not a kink."""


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
        self._box, self._sparsity = (lower, upper), sparsity
        self._stencil = Stencil(self._evaluate, lower, upper, sparsity)
        self._step = as_sizes("the difference step", step, len(lower))
        self._relative_step = as_sizes("the relative difference step", relative_step, len(lower))
        self._sizes = np.ones(len(lower))
        self.steps = self._sizes
        """Of the last call. The error of a slope is about the function's noise over its step."""
        self._rounding = self._precision = EPSILON
        self._is_steered = self._is_plain = self.is_rough = False
        self.cost = self._stencil.cost
        self.resting: Mask | None = None
        """Columns that keep their last values."""
        self._was_forward, self._was_partial, self._far = False, False, FAR
        self._is_stale = False
        self._recent: deque[Vector] = deque(maxlen=4)  # some may be trials that were refused
        self._origin: Vector | None = None
        self._least_level: Vector | None = None
        self._last: tuple[Vector, Vector] | None = None

    def steer(self, sizes: Vector) -> None:
        """Take these sizes for the variables. From now on the noise is measured too, and forward
        differences serve between points that lie far apart."""
        ratios = sizes / self._sizes
        if not self._is_steered or largest(ratios) > 8 or largest(1 / ratios) > 8:
            self._last = self._least_level = self._origin = None
            self._is_plain = False
        self._sizes, self._is_steered = sizes, True

    def sharpen(self) -> bool:
        """Near a solution, the bias of forward differences matters. True if the last call must
        be made again."""
        self._far = FAR_AT_THE_END
        if is_crude := self._was_forward or (self._was_partial and self.resting is None):
            self._is_plain = self._was_forward = self._was_partial = False
            self._is_stale = True
        return is_crude

    def __call__(self, x: Vector) -> Matrix:
        x = np.clip(x, *self._box)
        if self._last is None or self._is_stale or not np.array_equal(x, self._last[0]):
            last, resting = self._last, self.resting if self._last else None
            with np.errstate(all="ignore"):
                slopes = self._slopes(x, True if resting is None else ~resting)
            self._is_stale, self._was_partial = False, resting is not None and bool(resting.any())
            if last and resting is not None:
                slopes = np.where(resting[self._stencil.columns], last[1], slopes)
            self._last = x, slopes
            self._recent.append(x)
        return self._stencil.matrix(self._last[1])

    def _slopes(self, x: Vector, wanted: Mask | bool) -> Vector:
        centre, size = self._evaluate(x.copy()), self._size_at(x)
        if self._sparsity is not None and self._sparsity.shape[0] != centre.size:
            raise ValueError(
                f"the sparsity of {self._name} has shape {self._sparsity.shape}, "
                f"expected {(centre.size, x.size)}"
            )
        given = self._step if self._relative_step is None else self._relative_step * size
        if given is not None:
            self.steps = given
            return self._stencil.parabolas(x, centre, given * wanted).slope
        # Balances the truncation error, step, against the rounding error, precision/step.
        step = 2 * self._precision**0.5 * size
        # Within the reach of central steps, the two kinds would disagree at a kink.
        far = self._far if self._was_forward else max(self._far, 3 * self._precision ** (-1 / 6))
        if self._is_plain and all(largest((x - seen) / step) > far for seen in self._recent):
            slopes, self.steps = self._stencil.lines(x, centre, step * wanted), step / 2
            self._was_forward = bool(np.isfinite(slopes).all())
            if self._was_forward:
                return slopes
        self._was_forward = False
        fit, used = self._central(x, centre, size * wanted)
        self.steps = self._precision ** (1 / 3) * np.where(used > 0, used, size)
        return fit.slope

    def _size_at(self, x: Vector) -> Vector:
        """It grows with the value, unless that was far beyond a solver's size from the first."""
        if self._origin is None:
            self._origin = x
        most = ORDINARY * self._sizes + np.abs(x - self._origin) if self._is_steered else np.inf
        return np.maximum(self._sizes, np.minimum(np.abs(x), most))

    def _central(self, x: Vector, centre: Vector, size: Vector) -> tuple[Parabolas, Vector]:
        """The fit, and the sizes that it was made with."""
        fit = self._fit(x, centre, size)
        if np.isfinite(centre).all():
            noise = self._noise(x, centre, size, fit)
            for _ in WIDENINGS:
                before, self._precision = self._precision, self._best_precision(size, fit, noise)
                if 1 / 300 < self._precision / before < 300:
                    break
                fit = self._fit(x, centre, size)
            plain, fit = fit, self._widened(x, centre, size, fit, noise)
            fit, size = self._narrowed(x, centre, size, fit, noise)
            self._is_plain = self._is_steered and fit is plain
        return fit, size

    def _fit(self, x: Vector, centre: Vector, size: Vector) -> Parabolas:
        # Balances the truncation error, step², against the rounding error, precision/step.
        return self._stencil.parabolas(x, centre, self._precision ** (1 / 3) * size)

    def _noise(self, x: Vector, centre: Vector, size: Vector, fit: Parabolas) -> Vector:
        """Of each row: the round-off of its terms, unless it has been seen to be rougher."""
        stencil, is_first = self._stencil, self._least_level is None
        terms = stencil.most(np.abs(fit.slope * x[stencil.columns]), of_rows=True)
        level = np.maximum(np.abs(centre), terms)
        if is_first:
            # A value that falls to zero often does so by cancellation, which keeps its round-off.
            first = stencil.most(np.abs(fit.slope * size[stencil.columns]), of_rows=True) + level
            self._least_level = np.where(first > 0, np.minimum(first, 1.0), 1.0)
        noise = self._rounding * level
        if self._is_steered and (is_first or self.is_rough):
            measured = measure_noise(self._evaluate, x, centre, self._box, size)
            self.is_rough = bool((measured > VISIBLE * noise).any())
            noise = np.maximum(noise, measured)
        return noise

    def _best_precision(self, size: Vector, fit: Parabolas, noise: Vector) -> float:
        """The least ratio of a row's noise to its change over the sizes of the variables."""
        stencil, share = self._stencil, self._precision ** (1 / 3)
        size, blur = size[stencil.columns], 8 * noise[stencil.rows]
        linear = np.abs(fit.slope) * size - blur / share
        change = stencil.most(
            np.fmax(linear, np.abs(fit.curvature) * size**2 - blur / share**2), of_rows=True
        )
        ratio = np.where(change > 0, noise / change, 1e3 * self._precision)
        return float(np.clip(ratio.min(initial=COARSEST), self._rounding, COARSEST))

    def _widened(
        self, x: Vector, centre: Vector, size: Vector, fit: Parabolas, noise: Vector
    ) -> Parabolas:
        """A large constant rounds a row's small changes away, so any point would look flat."""
        for factor in WIDENINGS:
            lost = self._stencil.most(fit.rise, of_rows=True) < VISIBLE * noise
            if not lost.any() or self._precision * factor**3 > 1:  # a step as large as x
                break
            wider = self._fit(x, centre, factor * size)
            fit = fit.merged(lost[self._stencil.rows] & np.isfinite(wider.slope), wider)
        return fit

    def _narrowed(
        self, x: Vector, centre: Vector, size: Vector, fit: Parabolas, noise: Vector
    ) -> tuple[Parabolas, Vector]:
        """A size that is too large shows as a function that bends within a small part of it."""
        assert self._least_level is not None
        stencil, level = self._stencil, np.maximum(noise / self._precision, self._least_level)
        is_at_bound = np.minimum(x - self._box[0], self._box[1] - x) < 1e-3 * size
        finest = np.maximum(1e-8 * np.abs(x), 1e-12 * size)
        for gain in NARROWINGS:
            bend = stencil.most(np.abs(fit.curvature) / level[stencil.rows], of_rows=False)
            reach = np.maximum(bend**-0.5, finest)
            if not (fine := reach < np.where(is_at_bound, NARROWING_AT_A_BOUND, gain) * size).any():
                break
            size = np.where(fine, reach, size)
            fit = fit.merged(fine[stencil.columns], self._fit(x, centre, size * fine))
        return fit, size

    def _evaluate(self, x: Vector) -> Vector:
        values = self._function(x)
        if getattr(values, "dtype", None) == np.float32 and not self._is_steered:
            self._rounding = float(np.finfo(np.float32).eps)
            self._precision = max(self._precision, self._rounding)
        values = as_vector(f"the result of {self._name}", values, self._rows)
        self._rows = values.size
        return values
