"""The results of the two studies that grow a power flow: loadability and hosting capacity."""

import math
from typing import Any

from powerflow_models.network.violations import Violation
from powerflow_models.results.power_flow import PowerFlowResults
from powerflow_models.results.table import Table, attributes


class LoadabilityResults(PowerFlowResults):
    """The `case` is scaled by the largest factor, and the tables show its state at the nose."""

    objective: float = math.nan
    """The largest factor."""
    margin: float = math.nan
    """The MW of load that it adds."""
    area: int | None = None
    weakest_buses: Table = Table()
    """The load buses, by how fast their voltage falls at the nose."""
    curve: Table = Table()
    """The factor and the load in MW at each point, with the voltages of the weakest buses."""
    _own_tables = ("curve", "weakest_buses")

    def _headline(self) -> dict[str, Any]:
        own = attributes(self, "objective margin area curve weakest_buses")
        return super()._headline() | {"problem": "loadability"} | own


class HostingResults(PowerFlowResults):
    """The tables of equipment and the `violations` are those of the base case."""

    objective: float = math.nan
    """The capacity of the weakest bus, in MW."""
    load: bool = False
    capacities: Table = Table()
    """A row a bus, in the order given."""
    _own_tables = ("capacities",)

    def _headline(self) -> dict[str, Any]:
        own = attributes(self, "objective load capacities")
        return super()._headline() | {"problem": "hosting"} | own

    def _ranked(self) -> list[tuple[int, float, str]]:
        """Each bus, its capacity and what ends it, the least first."""
        rows = []
        for row in self.capacities.records():
            if row["kind"] != "failed":
                size = math.inf if row["capacity"] is None else row["capacity"]
                outage = f", without {row['outage']}" if row.get("outage") else ""
                rows.append((row["bus"], size, row["limit"] + outage))
        return sorted(rows, key=lambda row: row[1])

    def _watched_violations(self) -> list[Violation]:
        return [each for each in self.violations if each.kind in ("flow", "vm_min", "vm_max")]
