"""`opf schedule`"""

import sys
from argparse import ArgumentParser, Namespace

import numpy as np

from powerflow_models.analyses.contingencies import analyse_schedule_contingencies
from powerflow_models.cli import options
from powerflow_models.cli.contingencies import add_outage_options, outage_options
from powerflow_models.cli.summary import aligned, section, wrapped
from powerflow_models.cli.terminal import ProgressBar, show, status_line
from powerflow_models.output.schedule_files import WRITERS, json_parts
from powerflow_models.results.schedule import ScheduleResults
from powerflow_models.studies.schedule import solve_schedule

_MOST_PERIODS_SHOWN = 48


def add_arguments(parser: ArgumentParser) -> None:
    options.add_case(parser)
    add = parser.add_argument
    add(
        "--profile",
        action="append",
        metavar="FILE",
        help="loads and availability by period, as .csv or .xlsx; may be repeated. "
        "By default, the snapshots of a PyPSA network",
    )
    add("--storage", metavar="FILE", help="a table of bus, power, energy and more")
    add("--ramp", type=float, metavar="SHARE", help="of its Pmax that a unit may move in an hour")
    add("--no-ramps", dest="ramp", action="store_const", const=False, help="ignore RAMP_30")
    add("--period-hours", type=float, metavar="H", help="for a profile that has no times (1)")
    options.add_date_order(parser)
    add("--window", type=int, metavar="N", help="roll, deciding this many periods at a time")
    add("--look-ahead", type=int, metavar="N", help="further periods that a window sees (half)")
    add("--folder", metavar="FOLDER", help="save each window here; the same command resumes")
    add("--log", action="store_true", help="print every iteration on standard error")
    add("--contingencies", action="store_true", help="then analyse the outages of every period")
    add_outage_options(parser)
    options.add_engine_options(parser)
    options.add_model_options(parser)
    options.add_output_options(parser, WRITERS)


def run(arguments: Namespace) -> int:
    options.check_outputs(arguments, WRITERS)
    chosen = options.engine_options(arguments) | vars(options.formulation(arguments))
    names = "storage ramp period_hours day_first window look_ahead folder log"
    chosen |= {name: getattr(arguments, name) for name in names.split()}
    studied = outage_options(arguments)
    is_studied = arguments.contingencies or bool(set(studied.values()) - {None, "proportional"})
    with status_line(not arguments.log) as update:
        if update and arguments.window:
            chosen["progress"] = ProgressBar(update)
        elif update:
            chosen["callback"] = lambda row, _: update(f"iteration {row.number}")
        solution = solve_schedule(arguments.case, arguments.profile, **chosen)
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
