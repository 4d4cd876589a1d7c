"""Functions of the flow at each branch end, other than the apparent power.

With S = A + T as in `equations`, A has the degrees (2, 0) in the end's own and other magnitude
and T has (1, 1), so each derivative is a small multiple of one of the two.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from powerflow_models.model.branch_state import BranchState, EndTerm
from powerflow_models.network.elements import Vector
from powerflow_models.network.equations import Flows


class Expansion(NamedTuple):
    """A value and its derivatives by the angle (a), own magnitude (i) and other magnitude (j).

    A derivative by a magnitude comes multiplied by that magnitude.
    """

    value: Vector
    a: Vector
    i: Vector
    j: Vector
    aa: Vector
    ai: Vector
    aj: Vector
    ij: Vector
    ii: Vector
    jj: Vector


def active_power(flows: Flows) -> Expansion:
    p, t, turn = flows.power.real, flows.mutual.real, -flows.mutual.imag
    return Expansion(p, turn, 2 * p - t, t, -t, turn, turn, t, 2 * (p - t), np.zeros(len(p)))


def half_squared_active_power(flows: Flows) -> Expansion:
    p = active_power(flows)
    return Expansion(
        value=0.5 * p.value**2,
        a=p.value * p.a,
        i=p.value * p.i,
        j=p.value * p.j,
        aa=p.value * p.aa + p.a * p.a,
        ai=p.value * p.ai + p.a * p.i,
        aj=p.value * p.aj + p.a * p.j,
        ij=p.value * p.ij + p.i * p.j,
        ii=p.value * p.ii + p.i * p.i,
        jj=p.j * p.j,
    )


def half_squared_current(flows: Flows) -> Expansion:
    current, mutual = flows.power * flows.inverses[0], flows.mutual * flows.inverses[0]
    own = current - mutual
    cross, by_i, by_j = own.conj() * mutual, current.conj() * own, current.conj() * mutual
    turn, real = -cross.imag, cross.real
    value, ii, jj = 0.5 * np.abs(current) ** 2, np.abs(own) ** 2, np.abs(mutual) ** 2
    return Expansion(value, turn, by_i.real, by_j.real, -real, turn, turn, real, ii, jj)


class EndFunction(EndTerm):
    """A `Term`: factor * function at all the from ends, then all the to ends."""

    def __init__(
        self, state: BranchState, function: Callable[[Flows], Expansion], factor: Vector | float
    ) -> None:
        super().__init__(state, np.full(len(state.ends.bus), factor))
        self._function = function

    def values(self, x: Vector) -> Vector:
        return self._factor * self._function(self._state.flows(x)).value

    def jacobian(self, x: Vector) -> Vector:
        flows = self._state.flows(x)
        f = self._function(flows)
        entries = np.array([f.a, -f.a, f.i * flows.inverses[0], f.j * flows.inverses[1]])
        return (entries * self._factor).ravel()

    def _curvatures(self, flows: Flows) -> Vector:
        return np.array(self._function(flows)[4:])
