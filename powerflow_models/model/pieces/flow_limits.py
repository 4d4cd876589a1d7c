"""Limits on the flow at both ends of each rated branch: all the from ends, then the to ends."""

from typing import Self

import numpy as np

from nlpipm.arrays import Mask
from powerflow_models.model.branch_state import BranchState
from powerflow_models.model.builder import Model
from powerflow_models.model.end_functions import (
    EndFunction,
    half_squared_active_power,
    half_squared_current,
)
from powerflow_models.network.elements import Indices, Network, Vector


def rated_branches(network: Network) -> Indices:
    return np.flatnonzero(network.branches.rating < np.inf)


def flow_limits(kind: str, model: Model) -> None:
    """(|S|^2 - r^2) / 2r is smooth, and near the limit it is the overload |S| - r.

    For a limit on the current, r is the MVA that it carries at a voltage of 1 p.u.
    """
    rated = rated_branches(model.network)
    rating = np.tile(model.network.branches.rating[rated], 2)
    rows = model.add_inequalities("flow", -0.5 * rating)
    rows.screen(0.5 * rating)
    if len(rated) and kind == "apparent":
        rows.add_term(_SquaredApparentPower(model.branches.select(rated), rating))
    elif len(rated):
        half_square = half_squared_current if kind == "current" else half_squared_active_power
        rows.add_term(EndFunction(model.branches.select(rated), half_square, 1 / rating))


class _SquaredApparentPower:
    """|S|^2 / 2r. As an `EndFunction`, it would slow a whole solve by 4% or more."""

    def __init__(self, state: BranchState, rating: Vector) -> None:
        self._state, self._inverse_rating = state, 1.0 / rating
        self.jacobian_pattern = state.jacobian_pattern()
        self.hessian_pattern = state.hessian_pattern

    def narrowed(self, wanted: Mask) -> tuple[Self, Indices]:
        state, ends = self._state.narrowed(wanted)
        return type(self)(state, 1.0 / self._inverse_rating[ends]), ends

    def values(self, x: Vector) -> Vector:
        power = self._state.flows(x).power
        return (power.real**2 + power.imag**2) * (0.5 * self._inverse_rating)

    def jacobian(self, x: Vector) -> Vector:
        flows = self._state.flows(x)
        cross = flows.power.conj() * flows.mutual
        squared = flows.power.real**2 + flows.power.imag**2
        entries = np.array(
            [
                -cross.imag,
                cross.imag,
                (2 * squared - cross.real) * flows.inverse_vm,
                cross.real * flows.inverse_other_vm,
            ]
        )
        entries *= self._inverse_rating
        return entries.ravel()

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        # With A = S - T, |S|^2 = |A|^2 + 2 Re(conj(A) T) + |T|^2. Those three have the degrees
        # (4, 0), (3, 1) and (2, 2) in the two magnitudes, and only the second has an angle.
        ends, flows = self._state.ends, self._state.flows(x)
        weights = weights * self._inverse_rating
        own_part = flows.power - flows.mutual
        cross = own_part.conj() * flows.mutual
        real, by_angle = cross.real * weights, -cross.imag * weights
        own = (own_part.real**2 + own_part.imag**2) * weights
        mutual = (flows.mutual.real**2 + flows.mutual.imag**2) * weights
        by_bus = np.zeros(len(self._state.vm))
        np.add.at(by_bus, ends.bus, 6 * (own + real) + mutual)
        np.add.at(by_bus, ends.other_bus, mutual)
        by_bus /= x[self._state.vm] ** 2
        parts = -real, 3 * by_angle, by_angle, 3 * real + 2 * mutual, by_bus
        return self._state.on_pattern(ends.hessian(flows, *parts))
