"""Schedule a series of periods: all at once, or in windows that roll over them."""

import math
import os
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from powerflow_models.analyses.schedule.solve import HorizonSolver
from powerflow_models.case import Case, snapshot
from powerflow_models.io import CaseSource, load_case
from powerflow_models.io.atomic import keeping_originals
from powerflow_models.io.series.reader import read_time_series
from powerflow_models.io.storage_table import read_storage, with_idle_storage
from powerflow_models.model.formulation import build_opf
from powerflow_models.model.schedule.build import SchedulePiece, Ties, build_schedule
from powerflow_models.model.schedule.horizon import Horizon, ramp_rates
from powerflow_models.network.validation import place_of, warn
from powerflow_models.output.schedule_files import ScheduleSolution
from powerflow_models.results.period_tables import equipment_of
from powerflow_models.results.schedule_records import Outline, Window
from powerflow_models.studies.digests import (
    case_digest,
    digest,
    is_converted,
    option_digests,
    probe,
)
from powerflow_models.studies.resolve import Settings
from powerflow_models.studies.schedule_store import ScheduleStore

MOST_BUS_PERIODS = 1_000_000
"""In one solve, which needs about 12 GB at this size."""
_OWN_RAMPS = "The case's RAMP_30 limits {} of {} units; --no-ramps or ramp=False lifts that."


def solve_schedule(
    case: CaseSource,
    profile: Any = None,
    *,
    storage: Any = None,
    ramp: float | None = None,
    pieces: Sequence[SchedulePiece] = (),
    period_hours: float | None = None,
    day_first: bool | None = None,
    window: int | None = None,
    look_ahead: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> ScheduleSolution:
    """Find the cheapest dispatch over the periods of a profile, with storage and ramp limits.

    profile: loads and availability by period, as a .csv or .xlsx file, a DataFrame, a dict of
        columns or a list of load factors. By default, the snapshots of a PyPSA network.
    storage: a table of bus, power, energy, initial, final and the two efficiencies.
    ramp: the share of its Pmax that a unit may move by in an hour. By default RAMP_30 applies;
        False or infinity lifts every ramp limit.
    pieces: functions that add variables, constraints and costs to the `ScheduleModel`.
    period_hours: the length of a period, for a profile that has no times.
    day_first: whether 01/02/2031 is in February, where the profile leaves that open.
    window: how many periods each solve decides. By default, one solve decides them all.
    look_ahead: how many further periods each solve sees; by default half a window.
    folder: where each window is saved. The same call resumes an interrupted schedule.
    progress: called with the number of periods that are decided, and their total.

    The other options are those of `solve_opf`, except `objective` and `warm_start`.
    """
    case, began = snapshot(load_case(case)), time.perf_counter()
    ramp = math.inf if ramp is False else ramp
    _check(ramp, pieces, window, look_ahead, options)
    settings = Settings.of(options)
    if settings.formulation.changes_controls:
        raise ValueError("a schedule cannot free or hold the controls; only a single OPF can")
    if settings.formulation.bids is not None:
        raise ValueError("bids are for one period, so a schedule cannot take them")
    unused: tuple[str, ...] = ("storage", "objective_without_costs")  # a schedule needs costs
    unused += ("snapshots",) * (profile is None)
    network_only = replace(case, fields={n: v for n, v in case.fields.items() if n not in unused})
    network_only = with_idle_storage(network_only)
    # This refuses a bad case in the user's own terms, before its periods are joined.
    plain = replace(settings.formulation, soft_limits=False, start="case")
    network = build_opf(network_only, plain).problem.model.network
    with keeping_originals(case.origin.files if case.origin else ()) as files:
        units = read_storage(case, storage)
        series = read_time_series(profile, case, hours=period_hours, day_first=day_first)
    for row, _, *values in series.cells.get("storage_inflow", ()):
        units = replace(units, inflow=np.resize(units.inflow, (len(series), len(units))))
        units.inflow[:, int(row) - 1] = values
    for remark in series.warnings(case):
        warn(place_of(case), remark)
    total = len(series)
    window = min(window or total, total)
    ahead = (window + 1) // 2 if look_ahead is None else look_ahead
    first = range(min(window + ahead, total))
    _check_size(len(first), case)
    if len(first) < total and units.cyclic.any():
        warn(place_of(case), "in a rolling schedule, cyclic storage starts from its initial energy")
        units = replace(
            units, cyclic=0 * units.cyclic, final=np.where(units.cyclic, units.initial, units.final)
        )
    rates = ramp_rates(case, ramp)
    horizon = Horizon(network_only, series, units, rates, first, units.initial, ramp=ramp)
    limited = np.isfinite(rates[network.generators.rows]).sum() if ramp is None else 0

    saving = nullcontext() if folder is None else ScheduleStore.open(folder, create=True)
    with settings.solver() as solver, saving as saved:
        outline = Outline(
            name=case.name,
            base_mva=float(case.base_mva),
            model=settings.formulation.model,
            method=str(getattr(solver.options.method, "__name__", solver.options.method)),
            backend=solver.backend,
            profile=series.meaning,
            labels=series.labels,
            hours=series.hours,
            equipment=equipment_of(case, network, units),
            ramps=_OWN_RAMPS.format(limited, len(network.generators)) if limited else "",
            files=sorted(files),
        )
        if saved:
            saved.claim(
                outline, _digests(horizon, settings, pieces, window, ahead), is_converted(case)
            )
        engine = HorizonSolver(solver, settings.formulation, pieces, settings.diagnose, began)
        windows = _roll(engine, horizon, window, ahead, saved, progress or (lambda *_: None))
    cases = partial(series.applied, network_only)
    return ScheduleSolution(outline, windows, time.perf_counter() - began, cases)


def load_schedule(folder: str | os.PathLike[str]) -> ScheduleSolution:
    """A saved schedule, as far as it got. It may still be running."""
    with ScheduleStore.open(folder, create=False) as saved:
        if not (windows := saved.windows()):
            raise ValueError(f"{folder}: no window of this schedule is solved yet")
        return ScheduleSolution(saved.outline(), windows, math.nan)


def _roll(
    engine: HorizonSolver,
    horizon: Horizon,
    window: int,
    ahead: int,
    saved: ScheduleStore | None,
    progress: Callable[[int, int], object],
) -> list[Window]:
    """Each window starts from the last one's solution: for days, that of the same hours."""
    windows, total = saved.windows() if saved else [], len(horizon.series)
    done = windows[-1].periods.stop if windows else 0
    warm = saved.warm_start() if saved else None
    progress(done, total)
    while done < total:
        if windows:
            last = windows[-1].columns
            horizon = replace(
                horizon,
                periods=range(done, min(done + window + ahead, total)),
                energy_before=last["storage.energy"][-1],
                pg_before=last["generators.pg"][-1],
            )
        solved, warm = engine.solve(horizon, window, warm)
        if not solved.status.success:
            return [*windows, solved]
        windows.append(saved.record(solved, warm) if saved else solved)
        progress(done := solved.periods.stop, total)
    return windows


def _digests(
    horizon: Horizon, settings: Settings, pieces: Sequence[SchedulePiece], window: int, ahead: int
) -> dict[str, str]:
    series, formulation = horizon.series, settings.formulation
    added = probe(build_schedule(Ties(horizon, formulation, pieces)).problem) if pieces else []
    # A run that ran out of time or iterations is resumed with more.
    limits = ("the option time_limit", "the option max_iterations")
    return {name: v for name, v in option_digests(settings).items() if name not in limits} | {
        "the option window": str(window),
        "the option look_ahead": str(ahead),
        "the case": case_digest(horizon.case, formulation),
        "the profile": digest([series.labels, series.hours, series.targets, *series.cells.items()]),
        "the storage": digest(horizon.storage.inputs()),
        "the ramp limit": digest([horizon.ramp_rates]),
        "a custom piece": digest(added),
    }


def _check(
    ramp: float | None,
    pieces: Sequence[SchedulePiece],
    window: int | None,
    look_ahead: int | None,
    options: dict[str, Any],
) -> None:
    if ramp is not None and not (isinstance(ramp, Real) and ramp >= 0):
        raise ValueError(f"ramp must be a share of Pmax an hour, such as 0.2, not {ramp!r}")
    if not isinstance(pieces, list | tuple) or not all(map(callable, pieces)):
        raise TypeError("pieces must be a list of functions that each take the model")
    for name, count, least in (("window", window, 1), ("look_ahead", look_ahead, 0)):
        if count is not None and not (isinstance(count, Integral) and count >= least):
            raise ValueError(
                f"{name} must be a whole number of periods from {least}, not {count!r}"
            )
    if look_ahead is not None and window is None:
        raise ValueError("a look-ahead needs a window")
    if options.get("objective", "cost") != "cost":
        raise ValueError("a schedule minimises cost, and has no other objective")


def _check_size(periods: int, case: Case) -> None:
    if periods * len(case.bus) > MOST_BUS_PERIODS:
        raise ValueError(
            f"{periods:,} periods of {len(case.bus):,} buses are beyond the limit of one solve, "
            f"{MOST_BUS_PERIODS:,} in their product; roll over them with a window, such as 24"
        )
