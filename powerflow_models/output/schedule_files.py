"""A schedule as JSON, as CSV tables over time, or as a report."""

import json
import os
from collections.abc import Iterable, Iterator
from copy import copy
from importlib import import_module
from pathlib import Path
from typing import Any

from powerflow_models.io.atomic import atomic_write
from powerflow_models.output.csv_files import write_tables
from powerflow_models.output.formats import save
from powerflow_models.output.json_file import plain
from powerflow_models.results.contingencies import ContingencyResults
from powerflow_models.results.period_outages import PeriodOutages
from powerflow_models.results.schedule import Period, ScheduleResults
from powerflow_models.results.table import attributes

FORMAT_VERSION = 1
"""It rises when a key is removed or changes its meaning, but not when one is added."""
WRITERS = {
    ".json": "schedule_files:write_json",
    ".csv": "schedule_files:write_csv",
    ".html": "report.schedule_page",
}


class ScheduleSolution(ScheduleResults):
    """What `solve_schedule` returns."""

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return _headline(self) | {"periods": list(map(_period, self.periods))}

    def to_pypsa(self) -> dict[str, Any]:
        """By PyPSA's names: `["generators"].p` is like its `generators_t.p`."""
        return import_module(f"{__package__}.pypsa_tables").schedule_tables(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write .json, .csv tables over time or an .html report, by the suffix."""
        save(self, path, WRITERS)


class ScheduleContingencies(PeriodOutages):
    """What `analyse_schedule_contingencies` returns. Its files hold the schedule too."""

    def __init__(self, schedule: ScheduleSolution, analyses: Iterable[ContingencyResults]) -> None:
        super().__init__(list(schedule.labels), analyses)
        self.schedule, self._inputs = copy(schedule), schedule._inputs
        self.schedule.contingencies = self

    def to_dict(self) -> dict[str, Any]:
        return self.schedule.to_dict()

    def save(self, path: str | os.PathLike[str]) -> None:
        save(self.schedule, path, WRITERS, self._inputs)


def json_parts(solution: ScheduleResults) -> Iterator[str]:
    """A period at a time, as a year is too large to hold as text."""
    yield json.dumps(_headline(solution), allow_nan=False)[:-1] + ', "periods": ['
    for at, period in enumerate(solution.periods):
        yield ", " * (at > 0) + json.dumps(_period(period), allow_nan=False)
    yield "]}\n"


def write_json(solution: ScheduleResults, path: Path) -> None:
    with atomic_write(path) as file:
        file.writelines(part.encode() for part in json_parts(solution))


def write_csv(solution: ScheduleResults, path: Path) -> None:
    """The totals go to `path`, and each quantity beside it, as NAME_prices.csv."""
    others = ["prices", "dispatch", "flows"]
    others += ["stored_energy"] * bool(len(solution.equipment["storage"].bus))
    beside = {name: getattr(solution, name) for name in others}
    if found := solution.contingencies:
        beside |= {f"outage_{c}": found.over_time(c) for c in ("status", "severity", "max_loading")}
    write_tables(path, solution.totals, beside)


def _headline(solution: ScheduleResults) -> dict[str, Any]:
    head = {"format_version": FORMAT_VERSION, "problem": "schedule", "case": solution.name}
    head |= attributes(solution, "status message objective iterations seconds base_mva model")
    head |= attributes(solution, "method backend profile windows diagnosis violations")
    head["values"] = {name: solution.value(name) for name in solution.names}
    if found := solution.contingencies:
        names = "secure message response emergency outages periods"
        head["contingencies"] = attributes(found, names) | found._values
    return plain(head)


def _period(period: Period) -> dict[str, Any]:
    names = "status hours objective losses buses generators branches dc_lines storage"
    return plain({"period": period.label} | attributes(period, names))
