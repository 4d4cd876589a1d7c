"""A unit that can only consume is a dispatchable load, and keeps its power factor."""

import numpy as np

from powerflow_models.model.builder import Model
from powerflow_models.network.elements import Generators, Indices, Vector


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
