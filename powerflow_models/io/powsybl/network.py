"""A pypowsybl network as a case's fields, for a power flow as by OpenLoadFlow."""

from pathlib import Path
from typing import Any

import numpy as np

from powerflow_models.case import Bus, BusType, Gen
from powerflow_models.errors import CaseError
from powerflow_models.io.libraries import imported, quietly
from powerflow_models.io.powsybl.branches import add_branches
from powerflow_models.io.powsybl.grid import Grid
from powerflow_models.io.powsybl.units import add_dc_lines, add_units
from powerflow_models.network.per_unit import islands


def open_network(path: Path, shown: str) -> Any:
    library = imported("pypowsybl.network", "powsybl", shown)
    try:
        with quietly("powsybl"):
            return library.load(path)
    except Exception as error:  # it reports bad data through several kinds of exception
        raise CaseError(f"{shown}: PowSyBl cannot read the file: {error!s:.300}") from error


def network_fields(network: Any, name: str) -> dict[str, Any]:
    """Of the working variant. The network is left as it is."""
    per_unit, network.per_unit = network.per_unit, False
    try:
        return _fields(network, name)
    finally:
        network.per_unit = per_unit


def _fields(network: Any, name: str) -> dict[str, Any]:
    if len(nodes := network.get_dc_nodes()):
        raise CaseError(f"{name}: a detailed DC grid is not modelled, as at {nodes.index[0]}")
    if network.get_validation_level().name == "EQUIPMENT":
        raise CaseError(f"{name}: set-points are missing; a CGMES model needs its SSH file")
    if not len(network.get_buses()):
        raise CaseError(f"{name}: the network has no buses")
    grid = Grid(network, name)
    loads, shunts = grid.table("loads", "bus_id"), grid.table("shunt_compensators", "bus_id")
    at = grid.rows(loads.bus_id)
    grid.add_to_buses(at, Bus.PD, loads.p0, loads.q0)
    grid.case.list("load_parts", at + 1, loads.p0, loads.q0)
    grid.case.fields["load_id"] = list(loads.index)
    square = grid.kv(at := grid.rows(shunts.bus_id)) ** 2
    grid.add_to_buses(at, Bus.GS, shunts.g * square, shunts.b * square)
    for table in (shunts, grid.table("ratio_tap_changers"), grid.table("phase_tap_changers")):
        grid.warn(table, table.regulating, "an automatic tap or shunt keeps its position")
    grounds = grid.table("grounds", "bus_id")
    grid.warn(grounds, grounds.connected, "a connection to ground is ignored")
    add_units(grid, add_branches(grid))
    add_dc_lines(grid)
    _choose_references(grid)
    return grid.case.finished() | {"objective_without_costs": "losses"}


def _choose_references(grid: Grid) -> None:
    """In each island the slack terminal if a unit holds its voltage, or else the largest such."""
    fields = grid.case.fields
    bus, gen = fields["bus"], fields["gen"]
    island = islands(len(bus), *fields["branch"][:, :2].astype(np.intp).T - 1)
    at = gen[:, Gen.BUS].astype(np.intp) - 1
    marked = np.isin(at, grid.rows(grid.network.get_extensions("slackTerminal").bus_id))
    able = np.flatnonzero((bus[at, Bus.TYPE] == BusType.PV) & (gen[:, Gen.PMAX] > 0))
    ranked = at[able[np.lexsort((-gen[able, Gen.PMAX], ~marked[able]))]]
    bus[ranked[np.unique(island[ranked], return_index=True)[1]], Bus.TYPE] = BusType.REFERENCE
    fed = np.concatenate([at, fields["dcline"][:, :2].astype(np.intp).ravel() - 1])
    dark, buses = ~np.isin(island, island[fed]), grid.network.get_buses()
    if not dark.all():
        bus[dark, Bus.TYPE] = BusType.ISOLATED
        unserved = (dark & (bus[:, Bus.PD] != 0))[: len(buses)]
        grid.warn(buses, unserved, "a bus with load has no supply, and is left out")
