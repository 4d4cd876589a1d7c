"""A unit that can only consume is a dispatchable load, and keeps its power factor."""

import numpy as np

from powerflow_models.model.builder import Model


def dispatchable_loads(model: Model) -> None:
    units = model.network.generators
    if not np.count_nonzero(units.p_min < 0):
        return
    one_sided = (units.q_min == 0) != (units.q_max == 0)
    finite = np.isfinite(units.p_min) & np.isfinite(units.q_min) & np.isfinite(units.q_max)
    tied = np.flatnonzero(units.is_load & one_sided & finite)
    if not len(tied):
        return
    # The one Q limit that is not zero gives the power factor at full load.
    p, q = units.p_min[tied], units.q_min[tied] + units.q_max[tied]
    rows = model.add_equalities("power_factor", np.zeros(len(tied)))
    variables = np.array([model.pg[tied], model.qg[tied]])
    rows.add_linear(np.arange(len(tied)), variables, np.array([q, -p]) / np.hypot(p, q))
