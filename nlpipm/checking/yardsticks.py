"""Sizes to measure a point's residuals by. They change with the units, so that a verdict does not.

A variable is as large as its value. One that is zero, but for the solver's error, is as large as
it must become to matter to a function that it enters. Only where the problem says nothing at all,
as for min x² from 0, is the size 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from nlpipm.arrays import Mask, Vector, probe
from nlpipm.checking.model import Model

_VISIBLE = 1e-3
"""A smaller share of a constant may be the solver's error; a larger one would miss real values."""
_VANISHED, _FADED = 1e-6, 1e-2
"""Shares of its start at which a variable is zero for sure, and if f is lower still at zero."""
_STRIDE = 0.1
"""Of a size, over which curvature is felt: far enough for x⁴, near enough for exp x."""
_SMALLEST, _RUNGS = 1e-15, 30


class Yardsticks(NamedTuple):
    variables: Vector
    objective: float
    rows: Vector
    """How much each of g and h changes as the variables change by their sizes."""


def yardsticks(model: Model, x: Vector, objective: float, slopes: sparse.csr_array) -> Yardsticks:
    """`slopes` is the Jacobian of (f, g, h) at `x`."""
    start = np.clip(np.nan_to_num(model.x0), model.lower, model.upper)
    if not np.isfinite(slopes.data).all() or not np.isfinite(x).all():
        return Yardsticks(np.ones(x.size), 1.0, np.ones(slopes.shape[0] - 1))
    known = _is_not_zero(model, x, start, objective, slopes)
    lengths = np.where(known, np.abs(x), 0.0)
    # In a product with a zero, the solver's error would pass for the size of a row.
    cleaned = np.clip(x * known, model.lower, model.upper)
    clean_slopes = model.slopes_nearby(cleaned)
    there = (x, slopes) if clean_slopes is None else (cleaned, clean_slopes)
    effects = _effects(model, *there, lengths)
    sizes = effects.sum(axis=1)
    sizes[0] = effects[[0]].max()

    usual = np.where(start != 0, np.abs(start), np.minimum(model.upper - model.lower, 1.0))
    grown = _grown(model, x, slopes, sizes)
    lengths = np.where(np.isfinite(grown), grown, np.where(known, lengths, np.fmax(abs(x), usual)))
    fallback = _effects(model, x, slopes, lengths).max(axis=1).toarray().ravel()
    sizes = np.where(sizes > 0, sizes, np.where(fallback > 0, fallback, 1.0))
    return Yardsticks(np.where(lengths > 0, lengths, 1.0), float(sizes[0]), sizes[1:])


def _is_not_zero(
    model: Model, x: Vector, start: Vector, objective: float, slopes: sparse.csr_array
) -> Mask:
    """Whether each value shows against its start, or else against a constant of the problem."""
    size, first = np.abs(x), np.abs(start)
    faded = size < _FADED * first
    at_zero = model.values_nearby(np.where(faded, 0.0, x))
    if at_zero is None or not at_zero[0] <= objective:
        faded = size < _VANISHED * first
    shows = (start != 0) & ~faded

    if (constants := model.values_nearby(np.where(shows, start, 0.0))) is not None:
        terms = (abs(slopes) @ sparse.diags_array(size)).tocoo()
        against = np.abs(constants[terms.row]) * (terms.row > 0)  # the constant of f is arbitrary
        shows[terms.col[_shows_against(terms.data, against)]] = True
    for bound in (model.lower, model.upper):
        shows |= (bound != 0) & (size >= _VISIBLE * np.abs(bound))
    if (earlier := model.slopes_nearby(start)) is not None:
        before, now = earlier[[0]].toarray()[0], slopes[[0]].toarray()[0]
        work = np.abs(before) * np.maximum(size, first)
        has_turned = _shows_against(np.abs(now - before), np.abs(before))
        is_open = np.isinf(model.upper - model.lower)
        # A box may be loose, but it has the last word unless the small values lower f.
        at_zero, without = model.values_nearby(x * shows), model.slopes_nearby(x * shows)
        if at_zero is not None and without is not None and objective < at_zero[0]:
            is_open |= _shows_against(np.abs(now - without[[0]].toarray()[0]), np.abs(before))
        shows |= (start == 0) & is_open & has_turned & (work > _VISIBLE * work.max())
    return shows


def _shows_against(change: Vector, constant: Vector) -> Mask:
    """A constant that is dwarfed by the change is itself only round-off."""
    return (change >= _VISIBLE * constant) & (_VANISHED * change < constant)


def _effects(
    model: Model, x: Vector, slopes: sparse.csr_array, lengths: Vector
) -> sparse.csr_array:
    """What each variable's length does to each function, curvature included."""
    step = _STRIDE * lengths * (0.75 + 0.25 * probe(x.size))
    step *= np.where(model.upper - x >= x - model.lower, 1.0, -1.0)
    there = model.slopes_nearby(x + step)
    there = model.slopes_nearby(x - step) if there is None else there
    steepness = abs(slopes) if there is None else abs(slopes) + abs(there - slopes) / _STRIDE
    return sparse.csr_array(steepness @ sparse.diags_array(lengths))


def _grown(model: Model, x: Vector, slopes: sparse.csr_array, sizes: Vector) -> Vector:
    """The length at which each variable matters to a function of known size, or else infinity."""
    found, width = np.full(x.size, np.inf), model.upper - model.lower
    lengths = np.where(x != 0, np.abs(x), _SMALLEST)
    per_size = sparse.diags_array(np.divide(1, sizes, out=np.zeros(sizes.size), where=sizes > 0))
    for _ in range(_RUNGS if sizes.any() else 0):
        growing = np.isinf(found) & (width > 0)
        if not growing.any():
            break
        shares = (per_size @ _effects(model, x, slopes, lengths * growing)).max(axis=0)
        shares = shares.toarray().ravel()
        done = growing & ((shares >= 0.1) | (lengths >= width) & (shares > 0))
        # Between the rungs, or the length would depend on the solver's error, where they begin.
        between = np.maximum(lengths[done] / np.sqrt(shares[done]), lengths[done] / 10)
        found[done] = np.maximum(np.minimum(between, width[done]), np.abs(x[done]))
        lengths = np.minimum(10 * lengths, width)
        width = np.where(growing & (shares == 0) & (lengths >= width), 0.0, width)
    return found
