"""A network's tables in physical units, and the buses of the case that is made from them."""

from typing import Any

import numpy as np

from powerflow_models.case import Bus
from powerflow_models.io.assembly import Assembly, remarks
from powerflow_models.io.libraries import quietly
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.network.validation import warn


class Grid:
    """Its buses are those of the bus view, and then the ones that the case needs besides."""

    def __init__(self, network: Any, name: str) -> None:
        self.network, self.name, self.case = network, name, Assembly()
        self.levels, buses = self.table("voltage_levels"), self.table("buses")
        self._ids, level = buses.index, self.levels.loc[buses.voltage_level_id]
        kv = level.nominal_v.to_numpy()
        low, high = (level[f"{side}_voltage_limit"].to_numpy() / kv for side in ("low", "high"))
        columns: dict[int, Any] = {
            Bus.PD: buses.fictitious_p0.fillna(0),
            Bus.QD: buses.fictitious_q0.fillna(0),
            Bus.VM: (buses.v_mag / kv).fillna(1),
            Bus.VA: buses.v_angle.fillna(0),
            Bus.VMIN: np.where(low > 0, low, np.fmin(0.9, np.where(high > 0, high - 0.2, 1))),
            Bus.VMAX: np.where(high > 0, high, np.fmax(1.1, low + 0.2)),
        }
        self.add_buses(buses, kv, "BUS", columns)

    def table(self, name: str, *connected: str) -> Any:
        """Of the equipment that is at a bus by any of these columns."""
        with quietly("powsybl", f"PowSyBl cannot list the {name}"):
            table = getattr(self.network, f"get_{name}")(all_attributes=True)
        return table[(table[list(connected)] != "").any(axis=1)] if connected else table

    def extension(self, name: str, column: str, table: Any, default: float) -> Vector:
        values = self.network.get_extensions(name)[column].reindex(table.index)
        return np.asarray(values.astype(float).fillna(default))

    def add_buses(self, owners: Any, kv: Any, element: str, columns: Any = None) -> Indices:
        """A point inside equipment has voltage limits that never bind."""
        rows = len(self.case.fields.get("bus", ())) + np.arange(len(owners))
        usual = {Bus.NUMBER: rows + 1, Bus.BASE_KV: kv, Bus.VM: 1, Bus.VMIN: 0.5, Bus.VMAX: 1.5}
        self.case.add("bus", len(rows), usual | (columns or {}), **labels(owners, element))
        return rows

    def rows(self, ids: Any) -> Indices:
        """With -1 for what is at no bus."""
        return np.asarray(self._ids.get_indexer(ids), np.intp)

    def kv(self, rows: Indices) -> Vector:
        return np.asarray(self.case.fields["bus"][rows, Bus.BASE_KV])

    def add_to_buses(self, rows: Indices, column: int, *values: Any) -> None:
        for at, each in enumerate(values, column):
            np.add.at(self.case.fields["bus"][:, at], rows, np.asarray(each))

    def warn(self, table: Any, chosen: Any, text: str) -> None:
        for remark in remarks({text: table.index[np.asarray(chosen, bool)]}):
            warn(self.name, remark)


def labels(table: Any, element: str) -> dict[str, Any]:
    return {"element": element, "id": table.index, "name": table.name}
