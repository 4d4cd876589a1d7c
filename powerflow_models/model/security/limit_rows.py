"""Rows that keep estimated quantities within their limits."""

import numpy as np
from scipy import sparse

from nlpipm import Pattern
from powerflow_models.model.builder import Rows
from powerflow_models.model.security.estimates import Estimates
from powerflow_models.network.elements import Complex, Vector


def linear_rows(estimates: Estimates, centre: Vector, sign: Vector, bound: Vector) -> Rows:
    """sign * (quantity - bound)"""
    rows = Rows(sign * (_at_zero(estimates, centre).real - bound))
    rows.add_linear(estimates.row, estimates.variable, sign[estimates.row] * estimates.slope.real)
    return rows


def apparent_power_rows(estimates: Estimates, centre: Vector, rating: Vector) -> Rows:
    """(|S|^2 - r^2) / 2r, as in the base case. A tangent to |S| would reward overshooting Q = 0."""
    entries = estimates.slope, (estimates.row, estimates.variable)
    slopes = sparse.csr_array(entries, (len(rating), len(centre)))
    return Rows(-0.5 * rating, terms=[_SquaredSize(_at_zero(estimates, centre), slopes, rating)])


def _at_zero(estimates: Estimates, centre: Vector) -> Complex:
    value = estimates.value.copy()
    np.subtract.at(value, estimates.row, estimates.slope * centre[estimates.variable])
    return value


class _SquaredSize:
    """|constant + slopes @ x|^2 / 2r"""

    def __init__(self, constant: Complex, slopes: sparse.csr_array, rating: Vector) -> None:
        self._constant, self._slopes, self._rating = constant, slopes, rating
        lengths, columns = np.diff(slopes.indptr), slopes.indices.astype(np.intp)
        self._row = row = np.arange(len(rating)).repeat(lengths)
        later = slopes.indptr[1:][row] - np.arange(len(row))  # in its row, itself included
        first = np.arange(len(row)).repeat(later)
        second = first + np.arange(len(first)) - (later.cumsum() - later)[first]
        self._pair_row = row[first]
        self._products = (slopes.data[first].conj() * slopes.data[second]).real / rating[row[first]]
        self.jacobian_pattern = Pattern(row, columns)
        self.hessian_pattern = Pattern(columns[first], columns[second])

    def values(self, x: Vector) -> Vector:
        power = self._power(x)
        return (power.real**2 + power.imag**2) / (2 * self._rating)

    def jacobian(self, x: Vector) -> Vector:
        return ((self._power(x).conj() / self._rating)[self._row] * self._slopes.data).real

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        return weights[self._pair_row] * self._products

    def _power(self, x: Vector) -> Complex:
        return self._constant + self._slopes @ x[: self._slopes.shape[1]]
