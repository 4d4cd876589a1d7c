"""`opf batch`"""

import json
from argparse import ArgumentParser, Namespace
from itertools import islice
from pathlib import Path

from powerflow_models.cli import flags, options
from powerflow_models.cli.flags import flag, switch
from powerflow_models.cli.summary import tabulated
from powerflow_models.cli.terminal import show
from powerflow_models.studies.batch import finished_batch
from powerflow_models.studies.batch_store import SUMMARY, BatchStore
from powerflow_models.studies.plans import OUTAGES, Inputs

_VERDICTS = {"optimal", "acceptable", "infeasible", "islanded"}
_MOST_SHOWN, _NAME_WIDTH = 30, 60
_OUTAGE_NOTE = "Each outage was dispatched anew; `opf contingencies` holds the present dispatch."


def add_arguments(parser: ArgumentParser) -> None:
    each = "re-dispatch without each in turn (all)"
    flags.add(
        parser,
        flag("cases", "CASE", "several cases, or one to vary", nargs="+"),
        flag("--out", "FOLDER", "for the results; the same command resumes", required=True),
        flag("--scenarios --profile", "FILE", "changes to the case, or a time series"),
        flag("--outages", None, each, nargs="?", const="all", choices=OUTAGES),
        *flags.POOL,
        switch("--solutions", "also keep each whole solution, as JSON"),
        switch("--no-readings", "do not keep each scenario's prices and flows"),
        switch("--multipliers", "also keep the multiplier of every limit"),
        flags.date_order,
        switch("--no-diagnosis", "do not search for what an infeasible row needs"),
        switch("--json", "print the counts as JSON in place of the table"),
        flags.METHOD,
        *flags.ENGINE,
        *flags.FORMULATION,
        flags.controls,
    )


def run(arguments: Namespace) -> int:
    """The status is 1 only if some scenario has no verdict: "infeasible" is an answer."""
    chosen = options.solve_options(arguments) | {"diagnose": arguments.diagnosis}
    keeps = arguments.solutions, arguments.readings, arguments.multipliers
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
