"""What the solutions of an OPF and of a power flow have in common."""

import os
from functools import cached_property
from typing import Any

from nlpipm import Status
from powerflow_models import state as tables
from powerflow_models.case import Case
from powerflow_models.diagnosis.findings import Relaxation
from powerflow_models.network import Network
from powerflow_models.state import Columns, State
from powerflow_models.table import Table


class Solution:
    """The tables have a row for each row of the case, and are worked out when first read."""

    status: Status
    message: str
    iterations: int
    seconds: float
    case: Case
    """The case as it was when solved."""
    violations: tuple[Relaxation, ...] = ()
    """The soft limits that this dispatch passes, and the load it sheds."""
    _network: Network
    _state: State
    _flow_limit = "apparent"

    @property
    def success(self) -> bool:
        return self.status.success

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

    def to_case(self) -> Case:
        """A copy of the case with this solution in MATPOWER's result columns."""
        from powerflow_models.output.solved_case import solved_case

        return solved_case(self)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        from powerflow_models.output.json_file import document

        return document(self, self._headline())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write .json, .csv tables, a solved .m or .mat case, or an .html report, by the suffix."""
        from powerflow_models.output import save

        save(self, path)

    def _extra(self, table: str) -> Columns:
        return {}

    def _headline(self) -> dict[str, Any]:
        return {}
