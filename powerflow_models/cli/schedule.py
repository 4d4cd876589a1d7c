"""`opf schedule`"""

import sys
from argparse import ArgumentParser, Namespace

import numpy as np

from powerflow_models.analyses.contingencies import analyse_schedule_contingencies
from powerflow_models.cli import flags, options
from powerflow_models.cli.flags import flag, switch
from powerflow_models.cli.summary import aligned, section, wrapped
from powerflow_models.cli.terminal import ProgressBar, show, status_line
from powerflow_models.output.schedule_files import WRITERS, json_parts
from powerflow_models.results.schedule import ScheduleResults
from powerflow_models.studies.schedule import solve_schedule

_MOST_PERIODS_SHOWN = 48
_OF_SCHEDULE = "storage", "ramp", "period_hours", "day_first", "window", "look_ahead", "folder"
_OF_OUTAGES = "outages", "only", "response", "weights", "emergency", "workers", "scheduler"


def add_arguments(parser: ArgumentParser) -> None:
    profile = "loads and availability by period, as .csv or .xlsx; may be repeated. "
    profile += "By default, the snapshots of a PyPSA network"
    flags.add(
        parser,
        flags.CASE,
        flag("--profile", "FILE", profile, action="append"),
        flag("--storage", "FILE", "a table of bus, power, energy and more"),
        flag("--ramp", "SHARE", "of its Pmax that a unit may move in an hour", type=float),
        flag("--no-ramps", None, "ignore RAMP_30", dest="ramp", action="store_const", const=False),
        flag("--period-hours", "H", "for a profile that has no times (1)", type=float),
        flags.date_order,
        flag("--window", "N", "roll, deciding this many periods at a time", type=int),
        flag("--look-ahead", "N", "further periods that a window sees (half)", type=int),
        flag("--folder", "FOLDER", "save each window here; the same command resumes"),
        flags.LOG,
        switch("--contingencies", "then analyse the outages of every period"),
        *flags.OUTAGES,
        flags.METHOD,
        *flags.ENGINE,
        *flags.FORMULATION,
        *flags.outputs(WRITERS),
    )


def run(arguments: Namespace) -> int:
    options.check_outputs(arguments, WRITERS)
    chosen = options.solve_options(arguments) | options.picked(arguments, *_OF_SCHEDULE)
    studied = options.picked(arguments, *_OF_OUTAGES)
    is_studied = arguments.contingencies or bool(set(studied.values()) - {None, "proportional"})
    with status_line(not arguments.log) as update:
        if update and arguments.window:
            chosen["progress"] = ProgressBar(update)
        elif update:
            chosen["callback"] = lambda row, _: update(f"iteration {row.number}")
        solution = solve_schedule(arguments.case, arguments.profile, **chosen, log=arguments.log)
    found = None
    if is_studied and solution.success:
        with options.pool_progress() as progress:
            found = analyse_schedule_contingencies(solution, progress=progress, **studied)
        solution = found.schedule
    for path in arguments.out:
        (found or solution).save(path)
    if arguments.json:
        sys.stdout.writelines(json_parts(solution))
    else:
        show(_summary(solution))
    return 0 if (found or solution).success else 1


def _summary(solution: ScheduleResults) -> list[str]:
    lines = [
        f"{solution.name}: {solution.status.replace('_', ' ')} after {solution.iterations} "
        f"iterations, {solution.seconds:.3f} s ({solution.method} on {solution.backend})",
        "",
        *wrapped(solution.headline),
    ]
    if not solution.success:
        changes = solution.diagnosis.relaxations if solution.diagnosis else ()
        return lines + section("To make it solvable", changes)
    totals, labels = solution.totals, solution.labels
    prices = solution.array("buses.lmp")[:, solution.equipment["buses"].in_service]
    energy = {name: f"{totals[name] @ totals.hours:z,.2f} MWh" for name in list(totals)[3:]}
    facts = {
        "Periods": f"{len(labels):,} over {totals.hours.sum():,g} h, {labels[0]} to {labels[-1]}",
        "Profile": solution.profile,
        "Cost": f"{solution.objective:,.2f} $",
        **{name.capitalize(): energy[name] for name in ("generation", "load", "losses")},
        "Prices": f"{prices.min():z,.2f} to {prices.max():z,.2f} $/MWh",
    }
    columns = {"Load (MW)": totals.load, "Cost ($)": totals.cost}
    columns |= {"Lowest price": prices.min(axis=1), "Highest price": prices.max(axis=1)}
    if len(solution.equipment["storage"].bus):
        facts["Storage"] = f"{energy['charge']} charged, {energy['discharge']} discharged"
        columns["Storage (MW)"] = totals.discharge - totals.charge
        columns["Stored (MWh)"] = totals.stored_energy
    if found := solution.contingencies:
        facts["Outages"] = found.message
        columns["Outages failed"] = found.periods.not_survived
    lines += ["", *aligned(facts)]
    if len(labels) <= _MOST_PERIODS_SHOWN:
        digits = [2 * (values.dtype.kind == "f") for values in columns.values()]
        width = max(map(len, ("Period", *labels)))
        lines += ["", "Period".ljust(width) + "".join(f"{heading:>15}" for heading in columns)]
        for label, row in zip(labels, np.transpose(list(columns.values())), strict=True):
            cells = (f"{value:z15,.{places}f}" for value, places in zip(row, digits, strict=True))
            lines.append(label.ljust(width) + "".join(cells))
    return lines + section("Soft limits: this schedule holds only with these", solution.violations)
