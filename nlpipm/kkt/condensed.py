"""Fill the condensed matrix, factorise it, and solve with it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nlpipm.arrays import Indices, Vector
from nlpipm.backends.contract import Backend, Factorisation
from nlpipm.evaluation.clock import Clock
from nlpipm.evaluation.coordinates import Coordinates
from nlpipm.evaluation.iterate import Derivatives
from nlpipm.kkt.layout import Fold, Layout, Shape

SMALLEST_FOLDED_PIVOT = 1e-9
"""Folding divides by the pivot; this proximal term keeps that safe for a free variable."""
STRANDED_PIVOT = 1e-8
"""Keeps a block with too many rows from being singular. Less costs digits, and more slows the fall
of those rows' residuals."""


class Shifts(NamedTuple):
    primal: float = 0.0
    """Added to the Hessian's diagonal, to correct the inertia."""
    dual: float = 0.0
    """Taken from the equalities' diagonal, for dependent rows."""


class _Folded(NamedTuple):
    """One round of the elimination: a block of the factors L and D."""

    variables: Indices
    pivots: Vector
    ratios: Coordinates


class CondensedMatrix:
    """Owns a layout and a back end, and keeps both for as long as the shape holds."""

    def __init__(self, make_backend: Callable[[], Backend]) -> None:
        self.backend = make_backend()
        self._layout: Layout | None = None
        self._analysed = self.knows_inertia = False
        self.clock = Clock()

    @property
    def layout(self) -> Layout:
        assert self._layout is not None
        return self._layout

    def prepare(self, shape: Shape) -> None:
        layout, run = self._layout, self.clock.run
        if not (layout and (shape.matches(layout.shape) or run("assembly", layout.adopt, shape))):
            self._layout, self._analysed = run("assembly", Layout, shape), False
        self.layout.shape = shape  # so that the next comparison is one of identity

    def factorise(
        self, hessian: Coordinates, derivatives: Derivatives, weights: Vector, shifts: Shifts
    ) -> Factorisation:
        """The count of negative eigenvalues comes back less the count that a minimum has."""
        layout, run = self.layout, self.clock.run
        run("assembly", self._assemble, hessian, derivatives, weights, shifts)
        if not math.isfinite(layout.matrix.data.sum()):  # native code must never see a NaN
            return Factorisation(singular=True)
        if not self._analysed:
            run("analysis", self.backend.analyse, layout.matrix)
            self._analysed = True
        found = run("factorisation", self.backend.factorise, layout.matrix)
        self.knows_inertia = found.negative is not None
        if found.negative is None:
            return found
        expected = layout.unknowns - len(layout.shape.fixed)
        negative = found.negative + sum(int((each.pivots < 0).sum()) for each in self._folded)
        return Factorisation(found.singular, negative - expected)

    def solve(self, rhs: Vector) -> Vector:
        """`rhs` has an entry for each unknown and a last one that is zero. It is overwritten."""
        layout = self.layout
        for folded in self._folded:
            folded.ratios.add_transposed_product(rhs, rhs)
        self._solution[:-1] = self.clock.run("solves", self.backend.solve, rhs[layout.unknown_at])
        solution = self._solution[layout.position]
        for variables, pivots, ratios in reversed(self._folded):
            solution[variables] = rhs[variables] / pivots
            ratios.add_product(solution, solution)
        return solution

    def close(self) -> None:
        self.backend.close()
        self._layout = None

    def _assemble(
        self, hessian: Coordinates, derivatives: Derivatives, weights: Vector, shifts: Shifts
    ) -> None:
        layout, jg, jh = self.layout, derivatives.jg, derivatives.jh
        data, size = layout.data, len(layout.shape.fixed)
        data.fill(0.0)
        data[layout.padding] = 1.0
        self.proximal = np.full(size, float(shifts.primal))
        """All that is added to the Hessian's diagonal."""
        for fold in layout.folds:
            self.proximal[fold.round.variables] += SMALLEST_FOLDED_PIVOT
        data[layout.diagonal[:size]] = self.proximal
        self.dual: Vector | float = shifts.dual
        """All that is taken from the equalities' diagonal."""
        if len(layout.stranded_rows):
            self.dual = np.full(layout.shape.equalities, shifts.dual)
            self.dual[layout.stranded_rows] += STRANDED_PIVOT
        if shifts.dual or len(layout.stranded_rows):
            data[layout.diagonal[size : size + layout.shape.equalities]] = -self.dual
        np.add.at(data, layout.hessian, hessian.values)
        np.add.at(data, layout.jg, jg.values)
        weighted = (jh.values * weights[jh.rows])[layout.first]
        Coordinates(layout.products, layout.second, weighted).add_product(jh.values, data)
        if len(layout.kept_rows):
            np.add.at(data, layout.kept, jh.values[layout.kept_entries])
            data[layout.diagonal[-len(layout.kept_rows) :]] = -1.0 / weights[layout.kept_rows]

        self._solution = np.zeros(layout.order + 1)
        self._folded = [self._fold(fold) for fold in layout.folds]

    def _fold(self, fold: Fold) -> _Folded:
        data, (variables, links, first, second) = self.layout.data, fold.round
        entries = data[fold.links]
        ratios = -entries / data[fold.link_pivots]
        Coordinates(fold.fill, second, entries[first]).add_product(ratios, data)
        return _Folded(variables, data[fold.pivots], Coordinates(*links, ratios))
