"""Several states of one network as one case, in which each is an island or more of its own.

Whatever builds, screens or diagnoses the model of a case thus serves all the states at once.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from powerflow_models.case import Branch, Bus, Case, Cost, CostModel, DcLine, Gen, Table
from powerflow_models.network.elements import Indices, Network
from powerflow_models.network.validation import CONVENTIONS, BusDirectory, Rows

_BUS_COLUMNS = {
    "bus": (Bus.NUMBER,),
    "gen": (Gen.BUS,),
    "branch": (Branch.FROM_BUS, Branch.TO_BUS),
    "dcline": (DcLine.FROM_BUS, DcLine.TO_BUS),
}


class Copies:
    """`cases` have the same rows, and differ in values such as loads, limits and statuses.

    Row r of copy k is row `k * rows + r` of `joined`. The first copy keeps its bus numbers and
    the others get unused ones, so validate a copy first if an error is to name the user's.
    Each copy's costs are multiplied by its weight. Of the fields, only the conventions, the loads'
    shares, the iron losses, fused buses, the units of fixed Q and the DC lines' costs go over.
    """

    def __init__(self, cases: Sequence[Case], weights: Sequence[float] | None = None) -> None:
        self.cases, first = tuple(cases), cases[0]
        self.weights = np.ones(len(cases)) if weights is None else np.array(weights, np.float64)
        self.joined = Case(name=first.name, base_mva=first.base_mva, **self._equipment())
        self.joined.fields = {key: first.fields[key] for key in CONVENTIONS if key in first.fields}
        numbers = self.joined.bus[:, Bus.NUMBER].reshape(len(self), -1)
        for name, buses in (("load_shares", 1), ("iron_losses", 1), ("fused_buses", 2)):
            if by_bus := Rows.of_field(first, name):
                directory = BusDirectory(Rows.of(first, "bus", first.bus))
                self.joined.fields[name] = table = np.tile(by_bus.columns.T, (len(self), 1))
                for column in range(buses):
                    table[:, column] = numbers[:, directory.rows_of(by_bus, column)].ravel()
        if fixed := Rows.of_field(first, "fixed_q_units"):
            offsets = len(first.gen) * np.arange(len(self))[:, None]
            self.joined.fields["fixed_q_units"] = (offsets + fixed.columns[0]).reshape(-1, 1)
        if first.gencost is not None:
            # All the costs of active power come before those of reactive power.
            costs = self._costs([case.gencost for case in cases])
            active, reactive = np.split(costs, [len(first.gen)], axis=1)
            self.joined.gencost = np.concatenate([*active, *reactive])
        if first.dcline is not None and np.size(first.fields.get("dclinecost", ())):
            costs = self._costs([case.fields["dclinecost"] for case in cases])
            self.joined.fields["dclinecost"] = np.concatenate([*costs])

    def __len__(self) -> int:
        return len(self.cases)

    def rows(self, table: str) -> int:
        """How many rows one copy has in "bus", "gen", "branch" or "dcline"."""
        values = getattr(self.cases[0], table)
        return 0 if values is None else len(values)

    def positions(self, network: Network, table: str) -> Indices:
        """[copy, row]: the place in a network built from `joined`, or -1 if out of service."""
        in_service = network.rows(table)
        places = np.full(len(self) * self.rows(table), -1)
        places[in_service] = np.arange(len(in_service))
        return places.reshape(len(self), -1)

    def _equipment(self) -> dict[str, Any]:
        first = self.cases[0]
        directory = BusDirectory(Rows.of(first, "bus", first.bus))
        own = first.bus[:, Bus.NUMBER]
        unused = np.setdiff1d(np.arange(1, len(self) * len(own) + 1), own)
        numbers = np.concatenate([own, unused])[: len(self) * len(own)].reshape(len(self), -1)
        tables = {}
        for name, columns in _BUS_COLUMNS.items():
            if (table := getattr(first, name)) is not None:
                stack = np.array([getattr(case, name) for case in self.cases], np.float64)
                rows = Rows.of(first, name, table)
                for column in columns:
                    stack[:, :, column] = numbers[:, directory.rows_of(rows, column)]
                tables[name] = stack.reshape(-1, table.shape[1])
        return tables

    def _costs(self, tables: Sequence[Table | None]) -> NDArray[np.float64]:
        costs = np.array(tables, np.float64)
        data, weights = costs[:, :, Cost.DATA :], self.weights[:, None, None]
        is_piecewise = costs[:, :, [Cost.MODEL]] == CostModel.PIECEWISE_LINEAR
        is_power = is_piecewise & (np.arange(data.shape[2]) % 2 == 0)
        data *= np.where(is_power, 1.0, weights)
        return costs
