"""The settings that an OPF chose for the taps, phase shifts and switched shunts."""

from dataclasses import replace

import numpy as np

from powerflow_models.case import Branch
from powerflow_models.model.builder import Model
from powerflow_models.network.controls import per_unit, positions
from powerflow_models.network.elements import Network, Vector
from powerflow_models.results.table import Table

_HEADINGS = {"kind": object, "row": np.int64, "bus": np.int64, "to_bus": np.int64}
_HEADINGS |= dict.fromkeys(("before", "setting", "lower", "upper"), np.float64)


def settings(model: Model, x: Vector, kind: str) -> Vector:
    """In the case's units."""
    if kind not in model.devices:
        return np.empty(0)
    return x[model.variables[kind].indices] / per_unit(kind, model.network.base_mva)


def control_table(model: Model, x: Vector) -> Table:
    rows = []
    for kind, devices in model.devices.items():
        for device, setting in zip(devices, settings(model, x, kind), strict=True):
            if kind == "shunt":
                ends = [model.network.buses.number[device.position]] * 2
            else:
                ends = list(model.case.branch[device.row, : Branch.R])
            rows.append([kind, device.row + 1, *ends, device.present, setting, *device[3:5]])
    columns = enumerate(_HEADINGS.items())
    return Table({name: np.array([row[at] for row in rows], kind) for at, (name, kind) in columns})


def transformer_columns(model: Model, x: Vector) -> dict[str, Vector]:
    """Over the branches in service, as a case has them: the ratio of a line is 0."""
    given = model.case.branch[model.network.branches.rows]
    columns = {"tap": given[:, Branch.TAP], "shift": given[:, Branch.SHIFT]}
    for kind, column in columns.items():
        column[positions(model.devices.get(kind, []))] = settings(model, x, kind)
    return columns


def with_settings(model: Model, x: Vector) -> Network:
    network, columns = model.network, transformer_columns(model, x)
    tap = (columns["tap"] + (columns["tap"] == 0)) * np.exp(1j * np.radians(columns["shift"]))
    devices, shunt = model.devices.get("shunt", []), network.buses.shunt.copy()
    change = settings(model, x, "shunt") - [device.present for device in devices]
    np.add.at(shunt, positions(devices), 1j * change / network.base_mva)
    buses, branches = replace(network.buses, shunt=shunt), replace(network.branches, tap=tap)
    return replace(network, buses=buses, branches=branches)
