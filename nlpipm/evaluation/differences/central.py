"""Second-order differences, with steps that suit the function's noise and its bends."""

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.evaluation.differences.noise import EPSILON, measure_noise
from nlpipm.evaluation.differences.stencils import Parabolas, Stencil

COARSEST = 1e-3
"""The worst relative precision that steps allow for. They are then a tenth of a variable's size."""
VISIBLE = 100.0
"""A change of less than this many times the noise is mostly noise."""
WIDENINGS = (1e1, 1e2, 1e3, 1e4)
"""Each costs another fit, and trades truncation for a change that shows above a large constant."""
NARROWINGS = (3e-4, 1e-2, 1e-2)
"""The gain that is worth another fit. The first spares kinks, which a wide step smooths."""
NARROWING_AT_A_BOUND = 0.2
"""Takes their place beside a bound, where a sharp bend is a singularity and not a kink."""


class CentralDifferences:
    """It learns from each fit how precise the function is."""

    def __init__(self, stencil: Stencil, measures_noise: bool) -> None:
        self._stencil, self._measures_noise = stencil, measures_noise
        self._least_level: Vector | None = None
        self.rounding = self.precision = EPSILON
        """The noise relative to a value, and relative to its change over the variables' sizes."""
        self.is_rough = False
        """Whether the function has more noise than its round-off."""
        self.is_plain = False
        """Whether the last fit needed no step to be widened or narrowed."""

    def fit(self, x: Vector, centre: Vector, size: Vector) -> tuple[Parabolas, Vector]:
        """The fit, and the sizes that it was made with."""
        fit = self._fit(x, centre, size)
        if np.isfinite(centre).all():
            noise = self._noise(x, centre, size, fit)
            for _ in WIDENINGS:
                before, self.precision = self.precision, self._best_precision(size, fit, noise)
                if 1 / 300 < self.precision / before < 300:
                    break
                fit = self._fit(x, centre, size)
            plain, fit = fit, self._widened(x, centre, size, fit, noise)
            fit, size = self._narrowed(x, centre, size, fit, noise)
            self.is_plain = fit is plain
        return fit, size

    def _fit(self, x: Vector, centre: Vector, size: Vector) -> Parabolas:
        # Balances the truncation error, step², against the rounding error, precision/step.
        return self._stencil.parabolas(x, centre, self.precision ** (1 / 3) * size)

    def _noise(self, x: Vector, centre: Vector, size: Vector, fit: Parabolas) -> Vector:
        """Of each row: the round-off of its terms, unless it has been seen to be rougher."""
        stencil, is_first = self._stencil, self._least_level is None
        terms = stencil.most(np.abs(fit.slope * x[stencil.columns]), of_rows=True)
        level = np.maximum(np.abs(centre), terms)
        if is_first:
            # A value that falls to zero often does so by cancellation, which keeps its round-off.
            first = stencil.most(np.abs(fit.slope * size[stencil.columns]), of_rows=True) + level
            self._least_level = np.where(first > 0, np.minimum(first, 1.0), 1.0)
        noise = self.rounding * level
        if self._measures_noise and (is_first or self.is_rough):
            measured = measure_noise(stencil.function, x, centre, stencil.box, size)
            self.is_rough = bool((measured > VISIBLE * noise).any())
            noise = np.maximum(noise, measured)
        return noise

    def _best_precision(self, size: Vector, fit: Parabolas, noise: Vector) -> float:
        """The least ratio of a row's noise to its change over the sizes of the variables."""
        stencil, share = self._stencil, self.precision ** (1 / 3)
        size, blur = size[stencil.columns], 8 * noise[stencil.rows]
        linear = np.abs(fit.slope) * size - blur / share
        change = stencil.most(
            np.fmax(linear, np.abs(fit.curvature) * size**2 - blur / share**2), of_rows=True
        )
        ratio = np.where(change > 0, noise / change, 1e3 * self.precision)
        return float(np.clip(ratio.min(initial=COARSEST), self.rounding, COARSEST))

    def _widened(
        self, x: Vector, centre: Vector, size: Vector, fit: Parabolas, noise: Vector
    ) -> Parabolas:
        """A large constant rounds a row's small changes away, so any point would look flat."""
        for factor in WIDENINGS:
            lost = self._stencil.most(fit.rise, of_rows=True) < VISIBLE * noise
            if not lost.any() or self.precision * factor**3 > 1:  # a step as large as x
                break
            wider = self._fit(x, centre, factor * size)
            fit = fit.merged(lost[self._stencil.rows] & np.isfinite(wider.slope), wider)
        return fit

    def _narrowed(
        self, x: Vector, centre: Vector, size: Vector, fit: Parabolas, noise: Vector
    ) -> tuple[Parabolas, Vector]:
        """A size that is too large shows as a function that bends within a small part of it."""
        assert self._least_level is not None
        stencil, level = self._stencil, np.maximum(noise / self.precision, self._least_level)
        is_at_bound = np.minimum(x - stencil.box[0], stencil.box[1] - x) < 1e-3 * size
        finest = np.maximum(1e-8 * np.abs(x), 1e-12 * size)
        for gain in NARROWINGS:
            bend = stencil.most(np.abs(fit.curvature) / level[stencil.rows], of_rows=False)
            reach = np.maximum(bend**-0.5, finest)
            if not (fine := reach < np.where(is_at_bound, NARROWING_AT_A_BOUND, gain) * size).any():
                break
            size = np.where(fine, reach, size)
            fit = fit.merged(fine[stencil.columns], self._fit(x, centre, size * fine))
        return fit, size
