"""What the solutions of an OPF and of a power flow have in common."""

from functools import cached_property
from typing import Any

from nlpipm import Status
from powerflow_models.case import Case
from powerflow_models.network.elements import Indices, Network, State
from powerflow_models.network.relaxations import Relaxation
from powerflow_models.network.validation import convention
from powerflow_models.results import equipment_tables as tables
from powerflow_models.results.equipment_tables import Columns
from powerflow_models.results.table import Table


class Results:
    """The tables have a row for each row of the case, and are worked out when first read."""

    status: Status
    message: str
    iterations: int
    seconds: float
    case: Case
    """The case as it was when solved."""
    violations: tuple[Relaxation, ...] = ()
    """The soft limits that this dispatch violates, and the load it sheds."""
    _network: Network
    _state: State
    _own_tables: tuple[str, ...] = ()
    """The attributes that hold further tables, which the CSV files put first."""
    _inputs: tuple[str, ...] = ()
    """The files that it was read from, besides the case's."""

    @cached_property
    def _flow_limit(self) -> str:
        return convention(self.case, "flow_limit")

    @property
    def success(self) -> bool:
        return self.status.success

    @property
    def has_dispatch(self) -> bool:
        """Whether the tables hold an operating point that can be saved as a case."""
        return self.success

    @cached_property
    def buses(self) -> Table:
        return tables.bus_table(self.case, self._network, self._state, self._extra("buses"))

    @cached_property
    def generators(self) -> Table:
        extra = self._extra("generators")
        return tables.generator_table(self.case, self._network, self._state, extra)

    @cached_property
    def branches(self) -> Table:
        extra = self._extra("branches")
        return tables.branch_table(self.case, self._network, self._state, extra, self._flow_limit)

    @cached_property
    def dc_lines(self) -> Table:
        return tables.dc_line_table(self.case, self._network, self._state, self._extra("dc_lines"))

    @property
    def losses(self) -> float:
        """In MW: those of the branches and DC lines, and what the shunts consume."""
        shunts = self._network.buses.shunt.real @ self._state.vm**2 * self._network.base_mva
        return float(self.branches.loss.sum() + self.dc_lines.loss.sum() + shunts)

    def _bus_rows(self, numbers: Any) -> Indices:
        order = self.buses.bus.argsort()
        return order[self.buses.bus.searchsorted(numbers, sorter=order)]

    def _about_dc_lines(self) -> str:
        count = len(self._network.dc_lines)
        return f" The model includes {count} DC line{'s' * (count > 1)}." if count else ""

    def _extra(self, table: str) -> Columns:
        return {}

    def _headline(self) -> dict[str, Any]:
        return {}
