"""Properties that every schedule must have, checked against its own tables and plain OPFs."""

from typing import Any

import numpy as np

from powerflow_models.analyses.opf import solve_opf
from powerflow_models.io import CaseSource, load_case
from powerflow_models.io.series.reader import read_time_series
from powerflow_models.io.storage_table import read_storage
from powerflow_models.results.schedule import ScheduleResults
from powerflow_models.studies.schedule import solve_schedule


def assert_untied_periods_equal_opfs(
    case: CaseSource, profile: Any, *, tolerance: float = 2e-5, **options: Any
) -> None:
    """Fail unless each period costs what its own OPF does. The case has no storage or ramps."""
    __tracebackhide__ = True
    case = load_case(case)
    schedule, series = _solved(case, profile, **options), read_time_series(profile, case)
    for at, period in enumerate(schedule.periods):
        alone = solve_opf(series.applied(case, at), **options).objective
        if not abs(period.objective - alone) <= tolerance * max(abs(alone), 1):
            raise AssertionError(
                f"period {period.label} costs {period.objective}, but {alone} alone"
            )


def assert_storage_never_raises_cost(
    case: CaseSource, profile: Any, storage: Any, *, tolerance: float = 2e-5, **options: Any
) -> None:
    """In the DC model, whose optimum is global, storage could always stand idle."""
    __tracebackhide__ = True
    without, having = (
        _solved(case, profile, storage=units, model="dc", **options).objective
        for units in (None, storage)
    )
    if not having <= without + tolerance * max(abs(without), 1):
        raise AssertionError(f"storage raises the cost from {without} to {having}")


def assert_energy_balances(
    case: CaseSource, schedule: ScheduleResults, storage: Any = None, *, tolerance: float = 1e-5
) -> None:
    """Fail unless generation meets load, losses and storage, whose energy follows from its power.

    Storage must also keep its limits, and never both charge and discharge. `tolerance` is in p.u.
    """
    __tracebackhide__ = True
    units, hours = read_storage(load_case(case), storage), schedule.hours[:, None]
    charge, discharge, energy = (
        schedule.array(f"storage.{name}") for name in ("charge", "discharge", "energy")
    )
    gained = hours * (charge * units.charge_efficiency - discharge / units.discharge_efficiency)
    totals = schedule.totals
    surplus = totals.generation + totals.discharge - totals.load - totals.charge - totals.losses
    excesses = {
        "the balance of power": np.abs(surplus),
        "the stored energy": np.abs(np.diff(energy, axis=0, prepend=[units.initial]) - gained),
        "the range of stored energy": np.maximum(-energy, energy - units.energy),
        "the final energy": units.least_energy() - energy[-1],
        "the power": np.maximum(charge - units.charge_power, discharge - units.discharge_power),
        "charging or else discharging": np.abs(np.minimum(charge, discharge)),
    }
    for what, excess in excesses.items():
        if not (worst := excess.max(initial=0.0) / schedule.base_mva) <= tolerance:
            raise AssertionError(f"{what} is off by {worst:.3g} p.u.")


def _solved(case: CaseSource, profile: Any, **options: Any) -> ScheduleResults:
    if not (schedule := solve_schedule(case, profile, **options)).success:
        raise AssertionError(f"the schedule has no solution: {schedule.message}")
    return schedule
