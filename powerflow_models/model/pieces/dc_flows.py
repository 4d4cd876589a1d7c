"""The DC model's power balance and flow limits, under the names of their AC counterparts."""

import numpy as np

from powerflow_models.model.builder import Model, Rows
from powerflow_models.model.pieces.flow_limits import rated_branches
from powerflow_models.network.dc import DcBranches
from powerflow_models.network.elements import Indices


def dc_power_balance(model: Model) -> None:
    """Row i is the shortfall at bus i."""
    buses, branches = model.network.buses, model.network.branches
    rows = model.add_equalities("balance", buses.load.real + buses.shunt.real)
    ends = np.array([branches.from_bus, branches.to_bus])
    _add_flows(model, rows, ends, np.arange(len(branches)))
    model.inject_active(model.network.generators.bus, model.pg)


def dc_flow_limits(model: Model) -> None:
    """The power into each rated branch at its from end, then at its to end."""
    rated = rated_branches(model.network)
    rows = model.add_inequalities("flow", -np.tile(model.network.branches.rating[rated], 2))
    rows.screen(-rows.constant)
    _add_flows(model, rows, np.arange(len(rows)).reshape(2, -1), rated)


def _add_flows(model: Model, rows: Rows, places: Indices, chosen: Indices) -> None:
    """`places` has the row of each chosen branch's from end, above that of its to end."""
    branches = model.network.branches
    assert isinstance(branches, DcBranches)
    slope = np.array([[1.0], [-1.0]]) * branches.susceptance[chosen]
    rows.add_linear(places, model.va[branches.from_bus[chosen]], slope)
    rows.add_linear(places, model.va[branches.to_bus[chosen]], -slope)
    np.add.at(rows.constant, places, -slope * branches.shift[chosen])
