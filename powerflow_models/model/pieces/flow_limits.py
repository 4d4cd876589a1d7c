"""Limits on the flow at both ends of each rated branch: all the from ends, then the to ends."""

import numpy as np

from powerflow_models.model.branch_state import EndTerm
from powerflow_models.model.builder import Model
from powerflow_models.model.end_functions import LIMITED, EndFunction
from powerflow_models.network.elements import Indices, Network, Vector
from powerflow_models.network.equations import Flows

# With S = A + T, |S|^2 = |A|^2 + 2 Re(conj(A) T) + |T|^2. Those three have the degrees (4, 0),
# (3, 1) and (2, 2) in the two magnitudes, and only the second has an angle. A row here gives one
# second derivative of an `EndTerm` from |A|^2, Re(conj(A) T), |T|^2 and Im(conj(A) T).
_CURVATURES = np.array(
    [[0, -2, 0, 0], [0, 0, 0, -6], [0, 0, 0, -2], [0, 6, 4, 0], [12, 12, 2, 0], [0, 0, 2, 0]]
)


def rated_branches(network: Network) -> Indices:
    return (network.branches.rating < np.inf).nonzero()[0]


def flow_limits(kind: str, model: Model) -> None:
    """(|S|^2 - r^2) / 2r is smooth, and near the limit it is the overload |S| - r.

    For a limit on the current, r is the MVA that it carries at a voltage of 1 p.u.
    """
    rated = rated_branches(model.network)
    rating = model.network.branches.rating[rated]
    rating = np.concatenate([rating, rating])
    rows = model.add_inequalities("flow", -0.5 * rating)
    if not len(rated):
        return
    rows.screen(0.5 * rating)
    if kind == "apparent":
        rows.add_term(_SquaredApparentPower(model.branches.select(rated), 0.5 / rating))
    else:
        rows.add_term(EndFunction(model.branches.select(rated), LIMITED[kind], 1 / rating))


class _SquaredApparentPower(EndTerm):
    """|S|^2 times the factor. As an `EndFunction`, it would slow a whole solve by 4% or more."""

    layout = EndTerm.layout @ np.kron(_CURVATURES, np.eye(2))

    def values(self, x: Vector) -> Vector:
        power = self._state.flows(x).power
        return (power * power.conj()).real * self._factor

    def jacobian(self, x: Vector) -> Vector:
        flows = self._state.flows(x)
        weight = flows.power.conj() * (self._factor + self._factor)
        cross = weight * flows.mutual
        whole, (own, other) = (weight * flows.power).real, flows.inverses
        by_angle, by_other = cross.imag, cross.real
        return np.concatenate(
            [-by_angle, by_angle, (whole + whole - by_other) * own, by_other * other]
        )

    def _curvatures(self, flows: Flows) -> Vector:
        own, mutual = flows.power - flows.mutual, flows.mutual
        cross = own.conj() * mutual
        return np.array(
            [(own.conj() * own).real, cross.real, (mutual.conj() * mutual).real, cross.imag]
        )
