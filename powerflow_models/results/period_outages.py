"""What each outage does in each period of a schedule."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from powerflow_models.network.outages import Outage
from powerflow_models.results.contingencies import ContingencyResults
from powerflow_models.results.table import Table, TimeTable

COLUMNS = "status", "severity", "max_loading", "vm_min", "vm_max", "lost_load"
_NAMING = "branch", "generator", "name", "description"


class PeriodOutages:
    """An outage that a period does not have, as its equipment is off, is None or NaN there."""

    def __init__(self, labels: list[str], analyses: Iterable[ContingencyResults]) -> None:
        """Only a few figures of each analysis are kept, as a year has thousands."""
        places: dict[Outage, int] = {}
        named, kept, rows = list[list[Any]](), [], []
        for analysis in analyses:
            table = analysis.outages
            for at, outage in enumerate(analysis._results.outages):
                if places.setdefault(outage, len(places)) == len(named):
                    named.append([table[name][at] for name in _NAMING])
            where = [places[outage] for outage in analysis._results.outages]
            kept.append((where, [table[name] for name in COLUMNS]))
            failed = sum(not finding.survived for finding in analysis._results.findings)
            verdicts = analysis.success, analysis.secure, analysis.rest_secure
            rows.append((*verdicts, failed, analysis.message))
            self.response, self.emergency = analysis.response, analysis.emergency
        self._values = {name: np.full((len(kept), len(named)), np.nan) for name in COLUMNS}
        self._values["status"] = np.full((len(kept), len(named)), None)
        for period, (where, columns) in enumerate(kept):
            for values, column in zip(self._values.values(), columns, strict=True):
                values[period, where] = column
        self.outages = Table(
            (name, np.fromiter((each[at] for each in named), object))
            for at, name in enumerate(_NAMING)
        )
        """A row for each outage that some period has."""
        solved, secure, rest, failed_in, messages = map(np.array, zip(*rows, strict=True))
        self.periods = TimeTable(
            period=np.array(labels, object),
            secure=secure,
            rest_secure=rest,
            not_survived=failed_in,
            message=messages.astype(object),
        )
        self.success, self.secure = bool(solved.all()), bool(secure.all())
        self.message = f"{secure.sum():,} of {len(secure):,} periods are secure"
        if (rest & ~secure).any():
            self.message += f", and {rest.sum():,} but for outages that no dispatch can survive"
        self.message += (
            "." if self.success else f". No analysis was completed for {(~solved).sum():,}."
        )

    def array(self, column: str) -> Any:
        """By [period, row of `outages`]."""
        if column not in COLUMNS:
            raise KeyError(f"there is no {column!r}; the outages have {', '.join(COLUMNS)}")
        return self._values[column]

    def over_time(self, column: str = "status") -> TimeTable:
        """A row a period, and a column an outage."""
        columns = zip(self.headings, self.array(column).T, strict=True)
        return TimeTable({"period": self.periods.period, **dict(columns)})

    @property
    def headings(self) -> list[str]:
        """Such as "branch 3", "gen 2" or "branch 3+7, gen 2 (substation)", by rows from 1."""
        headings = []
        for row in self.outages.records():
            lost = (("branch", row["branch"]), ("gen", row["generator"]))
            words = [f"{kind} {'+'.join(map(str, np.ravel(rows)))}" for kind, rows in lost if rows]
            headings.append(", ".join(words) + f" ({row['name']})" * bool(row["name"]))
        return headings

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.message}>"
