"""`opf batch`"""

import json
from argparse import ArgumentParser, Namespace
from itertools import islice
from pathlib import Path

from powerflow_models.cli import options
from powerflow_models.cli.control_options import add_control_options
from powerflow_models.cli.summary import tabulated
from powerflow_models.cli.terminal import show
from powerflow_models.studies.batch import finished_batch
from powerflow_models.studies.batch_store import SUMMARY, BatchStore
from powerflow_models.studies.plans import OUTAGES, Inputs

_VERDICTS = {"optimal", "acceptable", "infeasible", "islanded"}
_MOST_SHOWN, _NAME_WIDTH = 30, 60
_OUTAGE_NOTE = "Each outage was dispatched anew; `opf contingencies` holds the present dispatch."


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("cases", nargs="+", metavar="CASE", help="several cases, or one to vary")
    add("--out", required=True, metavar="FOLDER", help="for the results; the same command resumes")
    add("--scenarios", "--profile", metavar="FILE", help="changes to the case, or a time series")
    add(
        "--outages",
        nargs="?",
        const="all",
        choices=OUTAGES,
        help="re-dispatch without each in turn (all)",
    )
    options.add_pool_options(parser)
    add("--solutions", action="store_true", help="also keep each whole solution, as JSON")
    add("--no-readings", action="store_true", help="do not keep each scenario's prices and flows")
    add("--multipliers", action="store_true", help="also keep the multiplier of every limit")
    options.add_date_order(parser)
    add(
        "--no-diagnosis", action="store_true", help="do not search for what an infeasible row needs"
    )
    add("--json", action="store_true", help="print the counts as JSON in place of the table")
    options.add_engine_options(parser)
    options.add_model_options(parser)
    add_control_options(parser)


def run(arguments: Namespace) -> int:
    """The status is 1 only if some scenario has no verdict: "infeasible" is an answer."""
    chosen = options.engine_options(arguments) | vars(options.formulation(arguments))
    chosen["diagnose"] = not arguments.no_diagnosis
    keeps = arguments.solutions, not arguments.no_readings, arguments.multipliers
    work = arguments.cases, arguments.scenarios, arguments.outages, arguments.day_first
    pool, summary = (arguments.workers, arguments.scheduler), Path(arguments.out, SUMMARY)
    with (
        options.pool_progress() as progress,
        finished_batch(Inputs(*work, *keeps), arguments.out, *pool, progress, chosen) as store,
    ):
        counts, lines = store.counts(), _table(store)
    total = sum(counts.values())
    if arguments.json:
        print(json.dumps({"scenarios": total, "statuses": counts, "summary": str(summary)}))
    else:
        tally = ", ".join(f"{n:,} {status.replace('_', ' ')}" for status, n in counts.items())
        plural = "s" * (total > 1)
        lines += ["", f"{total:,} scenario{plural}: {tally}", f"The whole table: {summary}"]
        show([*lines, *([_OUTAGE_NOTE] if arguments.outages else [])])
    return 0 if counts.keys() <= _VERDICTS else 1


def _table(store: BatchStore) -> list[str]:
    """A long table is cut down to its first rows that are not simply optimal."""
    rows = list(islice(store.rows(), _MOST_SHOWN + 1))
    hidden = 0
    if len(rows) > _MOST_SHOWN:
        notable = (row for row in store.rows() if row.status != "optimal")
        rows = list(islice(notable, _MOST_SHOWN)) or rows[:10]
        hidden = sum(store.counts().values()) - len(rows)
    cells = [("Scenario", "Status", "Objective", "Iterations", "Reason")]
    for row in rows:
        objective = "" if row.objective is None else f"{row.objective:,.2f}"
        cells.append(
            (row.scenario[:_NAME_WIDTH], row.status, objective, str(row.iterations), row.reason)
        )
    lines = tabulated(cells, "<<>><")
    return [*lines, f"and {hidden:,} more"] if hidden else lines
