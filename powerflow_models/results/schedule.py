"""The results of a schedule: tables by period, and each quantity over time."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from nlpipm import Status
from powerflow_models.case import Bus, Case
from powerflow_models.network.elements import Vector
from powerflow_models.network.relaxations import listed
from powerflow_models.results.opf import ADVICE
from powerflow_models.results.period_outages import PeriodOutages
from powerflow_models.results.schedule_records import Outline, Window
from powerflow_models.results.solved_case import NoSolutionError, with_results
from powerflow_models.results.table import Table, TimeTable


@dataclass(frozen=True, eq=False, repr=False)
class Period:
    """One period, with the tables of an OPF. Prices are in $/MWh, whatever its length."""

    label: str
    hours: float
    status: Status
    objective: float
    """In $/h."""
    losses: float
    buses: Table
    generators: Table
    branches: Table
    dc_lines: Table
    storage: Table
    """`charge` and `discharge` in MW, and the `energy` in MWh at the end of the period."""
    _solved_case: Callable[["Period"], Case]

    def to_case(self) -> Case:
        """The case of this period with its solution. Storage counts as part of its bus's load."""
        return self._solved_case(self)

    def __repr__(self) -> str:
        return f"<Period {self.label}: {self.hours:g} h at {self.objective:.8g} $/h>"


class ScheduleResults:
    """An infeasible schedule shows its point of least violation, without prices or costs."""

    contingencies: PeriodOutages | None = None
    """Set on the copy that an analysis of the schedule's outages keeps."""

    def __init__(
        self,
        outline: Outline,
        stretches: list[Window],
        seconds: float,
        cases: Callable[[int], Case] | None = None,
    ) -> None:
        """`cases` gives the input of each period. A folder does not keep that."""
        self._windows = windows = stretches
        self.seconds, self.windows, self._cases = seconds, len(windows), cases
        self.name, self.base_mva, self.profile = outline.name, outline.base_mva, outline.profile
        self.model, self.method, self.backend = outline.model, outline.method, outline.backend
        self.equipment, self._total = outline.equipment, len(outline.labels)
        self._inputs, self._ramps = outline.files, outline.ramps
        last, end = windows[-1], windows[-1].periods.stop
        self.labels, self.hours = outline.labels[:end], outline.hours[:end]
        self.iterations = sum(window.iterations for window in windows)
        others = [window.status for window in windows if window.status is not Status.OPTIMAL]
        self.status = others[-1] if others else Status.OPTIMAL
        self.success, self.diagnosis = self.status.success, last.diagnosis
        self.violations = tuple(change for window in windows for change in window.violations)
        self.objective = float(self.array("objective") @ self.hours) if self.success else math.nan
        """In $, over all the periods."""
        self.headline = self._headline()
        """The message without its list of changes."""
        changes = self.diagnosis.relaxations if self.diagnosis else self.violations
        need = "To make it solvable" if self.diagnosis else "It holds only with these changes"
        self.message = self.headline + (f" {need}: {listed(changes)}." if changes else "")

    @cached_property
    def periods(self) -> Sequence[Period]:
        return _Periods(self)

    @property
    def prices(self) -> TimeTable:
        return self.over_time("buses", "lmp")

    @property
    def dispatch(self) -> TimeTable:
        return self.over_time("generators", "pg")

    @property
    def flows(self) -> TimeTable:
        return self.over_time("branches", "pf")

    @property
    def stored_energy(self) -> TimeTable:
        return self.over_time("storage", "energy")

    @cached_property
    def totals(self) -> TimeTable:
        """By period: its hours, its cost in $, and the whole network's MW and stored MWh."""
        sums = {"load": "buses.pd", "generation": "generators.pg", "charge": "storage.charge"}
        sums |= {"discharge": "storage.discharge", "stored_energy": "storage.energy"}
        return TimeTable(
            period=np.array(self.labels, object),
            hours=self.hours,
            cost=self.array("objective") * self.hours,
            **{heading: self.array(name).sum(axis=1) for heading, name in sums.items()},
            losses=self.array("losses"),
        )

    @property
    def names(self) -> list[str]:
        """Of what custom pieces added."""
        return list(dict.fromkeys(name for window in self._windows for name in window.values))

    def over_time(self, table: str, column: str) -> TimeTable:
        """Any column of the periods' tables, such as ("buses", "vm") or ("storage", "charge")."""
        values = self.array(f"{table}.{column}")
        return TimeTable.of(self.labels, table, values, self.equipment["buses"].bus)

    def array(self, name: str) -> Vector:
        """By [period, row] for names like "buses.lmp"; by period for "objective" or "losses"."""
        if name not in (known := list(self._windows[0].columns)):
            raise KeyError(f"there is no {name!r}; the periods have {', '.join(known)}")
        return np.concatenate([window.columns[name] for window in self._windows])

    def value(self, name: str) -> Vector:
        """Of a custom piece's variables, constraint or cost; one window's after another's."""
        return self._named(name, [window.values for window in self._windows])

    def multiplier(self, name: str) -> Vector:
        """How many $ are saved as the bounds of a custom constraint or variable rise by one."""
        return self._named(name, [window.multipliers for window in self._windows])

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self.name}: {self.status}, "
            f"{len(self.labels)} periods, objective {self.objective:.8g}>"
        )

    def _solved_case(self, at: int, period: Period) -> Case:
        if self._cases is None:
            raise ValueError("a folder keeps no case; call solve_schedule on it again to get one")
        if not period.status.success:
            raise NoSolutionError(f"there is no solved case, as the status is {period.status}")
        shed, units = (change for change in self.violations if change.period == at), period.storage
        case = with_results(self._cases(at), period, shed, self.model == "dc")
        is_at_bus = period.buses.bus[:, None] == units.bus
        case.bus[:, Bus.PD] += is_at_bus @ (units.charge - units.discharge)
        return case

    @staticmethod
    def _named(name: str, found: list[Mapping[str, list[float]]]) -> Vector:
        if not (parts := [each[name] for each in found if name in each]):
            raise KeyError(
                f"no piece named {name!r}; the names are {listed(list(found[0]), 20, ', ')}"
            )
        return np.concatenate(parts, dtype=np.float64)

    def _headline(self) -> str:
        message = ADVICE.get(self.status, "Found a local optimum.")
        if self.status is Status.STOPPED:
            message = "Stopped by the callback."
        if self.diagnosis:
            message = replace(self.diagnosis, relaxations=()).message
        if self.success and self.windows > 1:
            message += f" That holds for each of {self.windows:,} windows, given those before it."
        elif self.windows > 1:
            first = self.labels[self._windows[-1].periods.start]
            message += f" This is the window from period {first}; those before it are solved."
            if self.diagnosis and not self.diagnosis.proven:
                message += " A longer look-ahead could prepare for it."
        if self.success and len(self.labels) < self._total:
            message += f" Only {len(self.labels):,} of {self._total:,} periods are solved so far."
        if gap := sum(window.gap for window in self._windows):
            message += (
                " Storage would gain by wasting energy, so its directions were chosen by a search;"
                f" the best choice could save at most ${gap:,.2f} more."
            )
        return f"{message} {self._ramps}".strip()


class _Periods(Sequence[Period]):
    """Made when asked for, as a year's tables may lie on disk."""

    def __init__(self, results: ScheduleResults) -> None:
        self._results, self._periods, self._columns = results, range(0), dict[str, Vector]()

    def __len__(self) -> int:
        return len(self._results.labels)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[at] for at in range(len(self))[index]]
        results, period = self._results, range(len(self))[index]
        if period not in self._periods:
            window = next(each for each in results._windows if period in each.periods)
            self._periods, self._status = window.periods, window.status
            self._columns = dict(window.columns.items())
        now = {name: values[period - self._periods.start] for name, values in self._columns.items()}
        tables = {name: Table(table) for name, table in results.equipment.items()}
        for name, values in now.items():
            table, _, heading = name.partition(".")
            if heading:
                tables[table][heading] = values
        objective, losses = (float(now[name]) for name in ("objective", "losses"))
        label, hours = results.labels[period], float(results.hours[period])
        solved = partial(results._solved_case, period)
        return Period(label, hours, self._status, objective, losses, _solved_case=solved, **tables)
