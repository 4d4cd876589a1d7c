"""The results of a contingency analysis: the base case's power flow, and what each outage does."""

from typing import Any

from nlpipm import Status
from powerflow_models.results.outages import OutageResults
from powerflow_models.results.power_flow import PowerFlowResults
from powerflow_models.results.table import Table, attributes


class ContingencyResults(PowerFlowResults):
    """The tables of equipment and the `violations` are those of the base case."""

    emergency: float | None
    _results: OutageResults
    _own_tables = ("outages", "outage_violations")

    @property
    def outages(self) -> Table:
        """A row an outage, in the order given."""
        return self._results.table

    @property
    def outage_violations(self) -> Table:
        """The limits that each outage newly violates, or violates further than the base case."""
        return self._results.violation_table

    @property
    def secure(self) -> bool:
        """Whether every outage leaves the load supplied and every limit kept."""
        findings = self._results.findings
        return self.success and not self.violations and all(each.survived for each in findings)

    @property
    def rest_secure(self) -> bool:
        """The same, apart from the outages that no dispatch can survive."""
        return self.success and not self.violations and self._results.rest_survived

    def _conclude(self, results: OutageResults, emergency: float | None, seconds: float) -> None:
        self._results, self.emergency, self.seconds = results, emergency, seconds
        if not self.success:
            self.message = (
                f"No outage was studied, as the base case has no solution. {self.message}"
            )
            return
        counts, total = results.counts(), len(results.findings)
        tally = ", ".join(f"{count:,} {status}" for status, count in counts.items())
        self.message = f"{total:,} outage{'s' * (total != 1)}: {tally or 'none to study'}."
        if count := len(self.violations):
            self.message += f" The base case itself violates {count:,} limit{'s' * (count > 1)}."
        self.message += results.apart() + results.caveat() + results.advice()
        if "crashed" in counts:
            self.status = Status.NUMERICAL_FAILURE

    def _headline(self) -> dict[str, Any]:
        own = {"problem": "contingencies"} | attributes(self, "emergency secure rest_secure")
        return super()._headline() | own | self._results.listing()
