"""Functions of the power at each branch end, and their derivatives.

At each end S = A + T, as in `equations`. In w, which holds angles and the logarithms of magnitudes,
each of the two parts is a constant times exp(k . w) for a constant complex k, so that

    dS/dw = A a + T b,    d2S/dw2 = A a a' + T b b',

where a and b are their vectors k. The current S / |V_i| only has other exponents.
"""

from typing import NamedTuple

import numpy as np

from nlpipm import Pattern
from nlpipm.arrays import scatter_add
from powerflow_models.model.branch_state import BranchState, EndTerm
from powerflow_models.network.elements import Branches, Complex, Indices, Vector
from powerflow_models.network.equations import Flows


class _Exponents(NamedTuple):
    k: Complex
    """By part and entry of w, after the end where the ends differ."""
    own: Vector
    """Those of the end's own magnitude."""
    first_logarithm: int
    pairs: Indices
    """The two entries of each second derivative."""


_FIXED = _Exponents(
    np.array([[0, 2, 0], [1j, 1, 1]]),
    np.array([0, 1, 0]),
    1,
    np.array([[0, 0, 0, 1, 1, 2], [0, 1, 2, 2, 1, 2]]),
)
"""For w = (angle i - angle j, ln|V_i|, ln|V_j|)."""
_ADJUSTABLE = _Exponents(
    np.array(
        [
            [[0, 0, 0, 2, 0, -2], [1j, -1j, -1j, 1, 1, -1]],
            [[0, 0, 0, 0, 2, 0], [-1j, 1j, 1j, 1, 1, -1]],
        ]
    ),
    np.eye(6)[3:5, None],
    3,
    np.array(np.triu_indices(6)),
)
"""For w = (angle f, angle t, p, ln|V_f|, ln|V_t|, ln t)."""


class Measure(NamedTuple):
    """What a term takes of the power at an end."""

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


class _ChainRule:
    """A measure, from A and T. A derivative by a magnitude comes multiplied by that magnitude."""

    def __init__(self, measure: Measure, exponents: _Exponents) -> None:
        self._measure, self._pairs = measure, exponents.pairs
        (row, column), k = self._pairs, exponents.k - measure.as_current * exponents.own
        is_logarithm = (row == column) & (row >= exponents.first_logarithm)  # from ln v to v
        self._first = k.swapaxes(-1, -2)
        self._second = (k[..., row] * (k[..., column] - is_logarithm)).swapaxes(-1, -2)

    def value(self, parts: Complex) -> Vector:
        value = self._taken(parts.sum(axis=-2))
        return 0.5 * np.abs(value) ** 2 if self._measure.half_squared else value

    def slopes(self, parts: Complex) -> Vector:
        return self._outer(parts, self._taken(self._first @ parts)).real

    def curvatures(self, parts: Complex) -> Vector:
        second = self._outer(parts, self._taken(self._second @ parts))
        if self._measure.half_squared:
            first, (row, column) = self._taken(self._first @ parts), self._pairs
            second += first.take(row, -2) * first.take(column, -2).conj()
        return second.real

    def _outer(self, parts: Complex, inner: np.ndarray) -> np.ndarray:
        """Times the slope of the half square, if there is one."""
        if self._measure.half_squared:
            inner *= self._taken(parts.sum(axis=-2, keepdims=True)).conj()
        return inner

    def _taken(self, power: Complex) -> np.ndarray:
        return power if self._measure.part is None else (self._measure.part * power).real


class EndFunction(EndTerm):
    """A `Term`: factor * measure at all the from ends, then all the to ends."""

    def __init__(self, state: BranchState, measure: Measure, factor: Vector | float) -> None:
        super().__init__(state, np.full(len(state.ends.bus), factor))
        self._as_current, self._rule = measure.as_current, _ChainRule(measure, _FIXED)

    def values(self, x: Vector) -> Vector:
        return self._factor * self._rule.value(self._parts(self._state.flows(x)))

    def jacobian(self, x: Vector) -> Vector:
        flows = self._state.flows(x)
        angle, own, other = self._rule.slopes(self._parts(flows)) * self._factor
        return np.concatenate([angle, -angle, own * flows.inverses[0], other * flows.inverses[1]])

    def _curvatures(self, flows: Flows) -> Vector:
        return self._rule.curvatures(self._parts(flows))

    def _parts(self, flows: Flows) -> np.ndarray:
        parts = np.array([flows.power - flows.mutual, flows.mutual])
        return parts * flows.inverses[0] if self._as_current else parts


class AdjustableBranches:
    """Branches whose ratio t and phase shift p are variables."""

    def __init__(self, branches: Branches, positions: Indices, variables: Indices) -> None:
        """`variables` has a row for each entry of w, without its logarithm."""
        self.positions, self.variables = positions, variables
        series = branches.series[positions].conj()
        self._factors = np.array([series - 0.5j * branches.charging[positions], -series])
        self.hessian_pattern = Pattern(*(variables[side].ravel() for side in _ADJUSTABLE.pairs))

    def parts(self, x: Vector) -> Complex:
        """By end, part and branch."""
        va_from, va_to, shift, vm_from, vm_to, ratio = x[self.variables]
        inner = vm_from / ratio
        mutual = inner * vm_to * np.exp(1j * (va_from - va_to - shift))
        return self._factors * np.array([[inner**2, mutual], [vm_to**2, mutual.conj()]])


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
        self._branches, self._as_current, self._size = branches, measure.as_current, size
        self._rows, self._factor = np.maximum(rows, 0), np.where(rows < 0, 0.0, factor)
        self._rule, columns = _ChainRule(measure, _ADJUSTABLE), np.tile(branches.variables, (2, 1))
        self.jacobian_pattern = Pattern(self._rows.repeat(6, axis=0).ravel(), columns.ravel())
        self.hessian_pattern = branches.hessian_pattern

    def values(self, x: Vector) -> Vector:
        value = self._factor * self._rule.value(self._parts(x))
        return scatter_add(self._rows.ravel(), value.ravel(), self._size)

    def jacobian(self, x: Vector) -> Vector:
        slopes = self._rule.slopes(self._parts(x))
        return (slopes * self._factor[:, None] * self._inverse(x)).ravel()

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        second = self._rule.curvatures(self._parts(x))
        total = (second * (weights[self._rows] * self._factor)[:, None]).sum(axis=0)
        return (total * self._inverse(x)[_ADJUSTABLE.pairs].prod(axis=0)).ravel()

    def _parts(self, x: Vector) -> Complex:
        parts = self._branches.parts(x)
        return parts / x[self._branches.variables[3:5, None]] if self._as_current else parts

    def _inverse(self, x: Vector) -> Vector:
        """The slope of each entry of w by its own variable."""
        slopes = np.ones(self._branches.variables.shape)
        slopes[3:] /= x[self._branches.variables[3:]]
        return slopes
