"""What ties a unit's reactive power to its active power.

A capability curve narrows the one as the other grows, and a dispatchable load keeps its ratio.
"""

from typing import NamedTuple

import numpy as np

from powerflow_models.model.builder import Model
from powerflow_models.network.elements import Generators, Indices, Vector


class Edges(NamedTuple):
    """by_p * pg + by_q * qg <= limit, with a unit normal."""

    unit: Indices
    by_p: Vector
    by_q: Vector
    limit: Vector


def sloped_edges(units: Generators) -> Edges:
    """The upper edge of each curve, then the lower edges."""
    curved = np.flatnonzero(units.capability[:, 0] < units.capability[:, 1])
    p1, p2, q1_min, q1_max, q2_min, q2_max = units.capability[curved].T
    unit, side = np.tile(curved, 2), np.repeat([1.0, -1.0], len(curved))
    q1, q2 = np.concatenate([q1_max, q1_min]), np.concatenate([q2_max, q2_min])
    normal = side * np.array([q1 - q2, np.tile(p2 - p1, 2)])
    by_p, by_q = normal / np.hypot(*normal)
    limit = by_p * np.tile(p1, 2) + by_q * q1
    return Edges(unit, by_p, by_q, limit)


def capability_curves(model: Model) -> None:
    units = model.network.generators
    if not np.count_nonzero(units.capability[:, :2]):
        return
    edges = sloped_edges(units)
    model.add_inequalities("capability", -edges.limit).add_linear(
        np.arange(len(edges.unit)),
        np.array([model.pg[edges.unit], model.qg[edges.unit]]),
        np.array([edges.by_p, edges.by_q]),
    )


def tied_loads(units: Generators) -> tuple[Indices, Vector, Vector]:
    """The units that keep a power factor, with their P and Q at full load."""
    one_sided = (units.q_min == 0) != (units.q_max == 0)
    finite = np.isfinite(units.p_min) & np.isfinite(units.q_min) & np.isfinite(units.q_max)
    tied = np.flatnonzero(units.is_load & one_sided & finite)
    return tied, units.p_min[tied], units.q_min[tied] + units.q_max[tied]


def dispatchable_loads(model: Model) -> None:
    units = model.network.generators
    if not np.count_nonzero(units.p_min < 0):
        return
    tied, p, q = tied_loads(units)
    if not len(tied):
        return
    rows = model.add_equalities("power_factor", np.zeros(len(tied)))
    variables = np.array([model.pg[tied], model.qg[tied]])
    rows.add_linear(np.arange(len(tied)), variables, np.array([q, -p]) / np.hypot(p, q))
