"""Ratings read as limits on active power or on current, in the rows of `flow_limits`."""

from collections.abc import Callable

import numpy as np

from powerflow_models.model import end_functions
from powerflow_models.model.builder import Model
from powerflow_models.model.pieces.flow_limits import rated_branches
from powerflow_models.network.equations import Flows


def active_power_limits(model: Model) -> None:
    _limit(model, end_functions.half_squared_active_power)


def current_limits(model: Model) -> None:
    """The rating is the MVA that the largest current carries at a voltage of 1 p.u."""
    _limit(model, end_functions.half_squared_current)


def _limit(model: Model, half_square: Callable[[Flows], end_functions.Expansion]) -> None:
    rated = rated_branches(model.network)
    rating = np.tile(model.network.branches.rating[rated], 2)
    rows = model.add_inequalities("flow", -0.5 * rating)
    rows.screen(0.5 * rating)
    if len(rated):
        state = model.branches.select(rated)
        rows.add_term(end_functions.EndFunction(state, half_square, 1 / rating))
