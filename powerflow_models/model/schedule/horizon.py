"""Some consecutive periods, and what they inherit from the time before."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from powerflow_models.case import Case, Gen
from powerflow_models.io.series.reader import TimeSeries
from powerflow_models.network.copies import Copies
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.network.storage import Storage


@dataclass(frozen=True, eq=False)
class Horizon:
    case: Case
    series: TimeSeries
    storage: Storage
    ramp_rates: Vector
    """In MW an hour, for each row of the generators; infinite where there is no limit."""
    periods: range
    """Those of the series that are solved together."""
    energy_before: Vector
    """In MWh."""
    pg_before: Vector | None = None
    """In MW, for each row of the generators. None at the start of the series."""
    ramp: float | None = None
    """The share of Pmax that the ramp rates come from, or None if they come from RAMP_30."""

    def __len__(self) -> int:
        return len(self.periods)

    @property
    def hours(self) -> Vector:
        return self.series.hours[self.periods.start : self.periods.stop]

    @property
    def labels(self) -> tuple[str, ...]:
        return self.series.labels[self.periods.start : self.periods.stop]

    @property
    def energy_after(self) -> Vector:
        """In MWh, the least that storage holds at the end."""
        hours = self.series.hours
        return self.storage.least_energy(hours[: self.periods.stop].sum() / hours.sum())

    def period_of(self, table: str, rows: Indices) -> Indices:
        """Of rows of the joined case, counted within this horizon."""
        return rows // max(self.copies.rows(table), 1)

    @cached_property
    def copies(self) -> Copies:
        cases = [self.series.applied(self.case, period) for period in self.periods]
        return Copies(cases, self.hours.tolist())


def ramp_rates(case: Case, share: float | None) -> Vector:
    """A share of Pmax an hour, or else twice RAMP_30 where that is given."""
    p_min, p_max, half_hour = case.gen[:, [Gen.PMIN, Gen.PMAX, Gen.RAMP_30]].T
    if share is None:
        return np.where(half_hour > 0, 2 * half_hour, np.inf)
    limited = (p_max > np.maximum(p_min, 0)) & (p_max < np.inf)
    return np.where(limited, share * np.where(limited, p_max, 1), np.inf)
