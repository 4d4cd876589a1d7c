"""The flows of branches whose ratio t and phase shift p are variables.

At each end S = A + T, as in `equations`. In w = (angle f, angle t, p, ln|V_f|, ln|V_t|, ln t) each
of the two is a constant times exp(k . w) for a constant complex k, so that

    dS/dw = A a + T b,    d2S/dw2 = A a a' + T b b',

where a and b are their vectors k. The current S / |V_i| only has other exponents.
"""

from typing import NamedTuple

import numpy as np

from nlpipm import Pattern
from nlpipm.arrays import scatter_add
from powerflow_models.network.elements import Branches, Complex, Indices, Vector

# By part (A, T), end (from, to) and entry of w.
_EXPONENTS = np.array(
    [
        [[0, 0, 0, 2, 0, -2], [0, 0, 0, 0, 2, 0]],
        [[1j, -1j, -1j, 1, 1, -1], [-1j, 1j, 1j, 1, 1, -1]],
    ]
)
_OWN_MAGNITUDE = np.eye(6)[3:5]
_ROW, _COLUMN = np.triu_indices(6)
_LOGARITHMS = np.flatnonzero((_ROW == _COLUMN) & (_ROW >= 3))


class AdjustableBranches:
    def __init__(self, branches: Branches, positions: Indices, variables: Indices) -> None:
        """`variables` has a row for each entry of w, without its logarithm."""
        self.positions, self.variables = positions, variables
        series = branches.series[positions].conj()
        self._factors = np.array([series - 0.5j * branches.charging[positions], -series])
        self.hessian_pattern = Pattern(variables[_ROW].ravel(), variables[_COLUMN].ravel())

    def parts(self, x: Vector) -> Complex:
        """By part, end and branch."""
        va_from, va_to, shift, vm_from, vm_to, ratio = x[self.variables]
        inner = vm_from / ratio
        mutual = inner * vm_to * np.exp(1j * (va_from - va_to - shift))
        return self._factors[:, None] * np.array([[inner**2, vm_to**2], [mutual, mutual.conj()]])


class Measure(NamedTuple):
    """What an `AdjustableFlow` takes of the power at an end."""

    part: complex | None = None
    """Re(part * S) in place of S."""
    as_current: bool = False
    half_squared: bool = False


ACTIVE, REACTIVE = Measure(1), Measure(-1j)
LIMITED = {
    "apparent": Measure(half_squared=True),
    "active": Measure(1, half_squared=True),
    "current": Measure(as_current=True, half_squared=True),
}


class AdjustableFlow:
    """A `Term` of `size` rows, which adds factor * measure at each end to its row, unless -1."""

    def __init__(
        self,
        branches: AdjustableBranches,
        measure: Measure,
        rows: Indices,
        size: int,
        factor: Vector | float = 1.0,
    ) -> None:
        self._branches, self._measure, self._size = branches, measure, size
        self._rows, self._factor = np.maximum(rows, 0), np.where(rows < 0, 0.0, factor)
        self._first = _EXPONENTS - measure.as_current * _OWN_MAGNITUDE
        self._second = self._first[..., _ROW] * self._first[..., _COLUMN]
        columns = np.tile(branches.variables, (2, 1, 1))
        self.jacobian_pattern = Pattern(self._rows.repeat(6, axis=0).ravel(), columns.ravel())
        self.hessian_pattern = branches.hessian_pattern

    def values(self, x: Vector) -> Vector:
        value = self._taken(self._parts(x).sum(axis=0))
        value = 0.5 * np.abs(value) ** 2 if self._measure.half_squared else value
        return scatter_add(self._rows.ravel(), (self._factor * value).ravel(), self._size)

    def jacobian(self, x: Vector) -> Vector:
        parts = self._parts(x)
        slopes = self._derivatives(parts, self._first)
        if self._measure.half_squared:
            slopes = (self._taken(parts.sum(axis=0)).conj()[:, None] * slopes).real
        return (slopes * self._factor[:, None] * self._inverse(x)).ravel()

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        parts = self._parts(x)
        first, second = (self._derivatives(parts, k) for k in (self._first, self._second))
        second[:, _LOGARITHMS] -= first[:, 3:]  # from ln v to v
        if self._measure.half_squared:
            value = self._taken(parts.sum(axis=0)).conj()[:, None]
            second = (value * second + first[:, _ROW] * first[:, _COLUMN].conj()).real
        total = (second * (weights[self._rows] * self._factor)[:, None]).sum(axis=0)
        inverse = self._inverse(x)
        return (total * inverse[_ROW] * inverse[_COLUMN]).ravel()

    def _parts(self, x: Vector) -> Complex:
        parts = self._branches.parts(x)
        return parts / x[self._branches.variables[3:5]] if self._measure.as_current else parts

    def _derivatives(self, parts: Complex, exponents: Complex) -> np.ndarray:
        """By end, entry and branch."""
        return self._taken((parts[:, :, None] * exponents[..., None]).sum(axis=0))

    def _taken(self, power: Complex) -> np.ndarray:
        return power if self._measure.part is None else (self._measure.part * power).real

    def _inverse(self, x: Vector) -> Vector:
        """The slope of each entry of w by its own variable."""
        slopes = np.ones(self._branches.variables.shape)
        slopes[3:] /= x[self._branches.variables[3:]]
        return slopes
