"""`opf compare`"""

import json
from argparse import ArgumentParser, Namespace
from typing import Any

from powerflow_models.analyses.engine_comparison import compare_engines
from powerflow_models.cli import flags, options
from powerflow_models.cli.flags import flag, switch
from powerflow_models.cli.summary import tabulated
from powerflow_models.cli.terminal import show, status_line
from powerflow_models.io import load_case
from powerflow_models.output.formats import check_destination, save
from powerflow_models.output.json_file import FORMAT_VERSION
from powerflow_models.results.comparison import Comparison

_WRITERS = {".html": "report.convergence:write_comparison"}


def add_arguments(parser: ArgumentParser) -> None:
    flags.add(
        parser,
        flags.CASE,
        *flags.ENGINE,
        *flags.FORMULATION,
        flags.controls,
        flag("--repeat", "N", "time the best of N solves (1)", type=int, default=1),
        switch("--json", "print JSON in place of the table"),
        flag("--out", "FILE.html", "write the table and the step-length plot as a page"),
    )


def run(arguments: Namespace) -> int:
    if arguments.repeat < 1:
        raise ValueError(f"--repeat must be at least 1, not {arguments.repeat}")
    if arguments.out is not None:
        check_destination(arguments.out, _WRITERS)
    settings = options.solve_options(arguments)
    case = load_case(arguments.case)
    with status_line() as update:
        comparison = compare_engines(case, arguments.repeat, update, **settings)
    if arguments.out is not None:
        save(comparison, arguments.out, _WRITERS)
    if arguments.json:
        print(json.dumps(_document(comparison), allow_nan=False))
    else:
        show(_summary(comparison))
    return 0 if comparison.success else 1


def _summary(comparison: Comparison) -> list[str]:
    lines = tabulated(comparison.table(), "<<>>>")
    return [comparison.name, "", *lines, "", *comparison.failures, comparison.conditions]


def _document(comparison: Comparison) -> dict[str, Any]:
    first = comparison.runs[0]
    return {
        "format_version": FORMAT_VERSION,
        "case": comparison.name,
        "minimised": first.minimised,
        "backend": first.backend,
        "repeats": comparison.repeats,
        "engines": [
            {
                "method": run.method,
                "status": run.status.value,
                "message": run.message,
                "objective": run.objective if run.success else None,
                "iterations": run.iterations,
                "seconds": run.seconds,
                "primal_steps": [row.primal_step for row in run.history],
                "dual_steps": [row.dual_step for row in run.history],
            }
            for run in comparison.runs
        ],
    }
