"""A pypowsybl network as a case's fields, for a power flow as by OpenLoadFlow."""

from pathlib import Path
from typing import Any

import numpy as np

from powerflow_models.case import Bus, BusType, Gen
from powerflow_models.io.libraries import imported, quietly
from powerflow_models.io.limits import SourceError
from powerflow_models.io.powsybl.branches import add_branches
from powerflow_models.io.powsybl.grid import Grid
from powerflow_models.io.powsybl.units import add_dc_lines, add_units
from powerflow_models.network.per_unit import islands


def open_network(path: Path) -> Any:
    with quietly("powsybl", "PowSyBl cannot read the file"):
        return imported("pypowsybl.network", "powsybl").load(path)


def network_fields(network: Any, name: str) -> dict[str, Any]:
    """Of the working variant. The network is left as it is."""
    per_unit, network.per_unit = network.per_unit, False
    try:
        return _fields(network, name)
    finally:
        network.per_unit = per_unit


def _fields(network: Any, name: str) -> dict[str, Any]:
    if len(nodes := network.get_dc_nodes()):
        raise SourceError(f"a detailed DC grid is not modelled, as at {nodes.index[0]}")
    if network.get_validation_level().name == "EQUIPMENT":
        raise SourceError("set-points are missing; a CGMES model needs its SSH file")
    if not len(network.get_buses()):
        raise SourceError("the network has no buses")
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
    boundaries, fields = add_branches(grid), grid.case.fields
    island = islands(len(fields["bus"]), *fields["branch"][:, :2].astype(np.intp).T - 1)
    add_dc_lines(grid, add_units(grid, boundaries, island))
    fed = np.append(fields["gen"][:, Gen.BUS], fields["dcline"][:, :2]).astype(np.intp) - 1
    if not (dark := ~np.isin(island, island[fed])).all():
        fields["bus"][dark, Bus.TYPE], buses = BusType.ISOLATED, network.get_buses()
        unserved = (dark & (fields["bus"][:, Bus.PD] != 0))[: len(buses)]
        grid.warn(buses, unserved, "a bus with load has no supply, and is left out")
    return grid.case.finished() | {"objective_without_costs": "losses"}
