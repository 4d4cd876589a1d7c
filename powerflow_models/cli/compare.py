"""`opf compare`"""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

from powerflow_models.analyses.engine_comparison import compare_engines
from powerflow_models.cli import options
from powerflow_models.cli.control_options import add_control_options
from powerflow_models.cli.summary import tabulated
from powerflow_models.cli.terminal import show, status_line
from powerflow_models.io import load_case
from powerflow_models.io.atomic import check_writable
from powerflow_models.output.json_file import FORMAT_VERSION
from powerflow_models.results.comparison import Comparison


def add_arguments(parser: ArgumentParser) -> None:
    options.add_case(parser)
    options.add_engine_options(parser, with_method=False)
    options.add_model_options(parser)
    add_control_options(parser)
    add = parser.add_argument
    add("--repeat", type=int, default=1, metavar="N", help="time the best of N solves (1)")
    add("--json", action="store_true", help="print JSON in place of the table")
    add("--out", metavar="FILE.html", help="write the table and the step-length plot as a page")
    parser.set_defaults(method=None)


def run(arguments: Namespace) -> int:
    if arguments.repeat < 1:
        raise ValueError(f"--repeat must be at least 1, not {arguments.repeat}")
    write_page = None if arguments.out is None else _page_writer(Path(arguments.out).expanduser())
    formulation, settings = options.formulation(arguments), options.engine_options(arguments)
    settings |= {field.name: getattr(formulation, field.name) for field in fields(formulation)}
    del settings["method"]
    case = load_case(arguments.case)
    with status_line() as update:
        comparison = compare_engines(case, arguments.repeat, update, **settings)
    if write_page:
        write_page(comparison)
    if arguments.json:
        print(json.dumps(_document(comparison), allow_nan=False))
    else:
        show(_summary(comparison))
    return 0 if comparison.success else 1


def _page_writer(path: Path) -> Callable[[Comparison], None]:
    """Raises before the solves whatever would keep the page from being written."""
    if path.suffix.lower() != ".html":
        raise ValueError(f"{path}: the suffix must be .html")
    check_writable(path)
    from powerflow_models.output.report.comparison_page import write

    return lambda comparison: write(comparison, path)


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
