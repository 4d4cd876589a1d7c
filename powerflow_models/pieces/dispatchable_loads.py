"""A unit that can only consume is a dispatchable load, and keeps its power factor."""

import numpy as np
from numpy.typing import NDArray

from powerflow_models.model import Model
from powerflow_models.network import Generators


def is_load(units: Generators) -> NDArray[np.bool_]:
    return (units.p_min < 0) & (units.p_max == 0)


def dispatchable_loads(model: Model) -> None:
    units = model.network.generators
    if not np.count_nonzero(units.p_min < 0):
        return
    one_sided = (units.q_min == 0) != (units.q_max == 0)
    finite = np.isfinite(units.p_min) & np.isfinite(units.q_min) & np.isfinite(units.q_max)
    tied = np.flatnonzero(is_load(units) & one_sided & finite)
    if not len(tied):
        return
    # The one Q limit that is not zero gives the power factor at full load.
    p, q = units.p_min[tied], units.q_min[tied] + units.q_max[tied]
    rows = model.add_equalities("power_factor", np.zeros(len(tied)))
    variables = np.array([model.pg[tied], model.qg[tied]])
    rows.add_linear(np.arange(len(tied)), variables, np.array([q, -p]) / np.hypot(p, q))
