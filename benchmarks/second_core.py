"""What a second thread gives one large OPF: `python -m benchmarks.second_core [CASE...]`."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import powerflow_models as pm
from benchmarks.contenders import nlpipm
from benchmarks.racing import Run, race
from benchmarks.reporting import hardware, markdown_table, publish_page

CASES = ("case2383wp", "pglib_opf_case9241_pegase", "pglib_opf_case19402_goc")
ONE, TWO = "Default", "2 threads"
OPTIONS: dict[str, dict[str, Any]] = {
    ONE: {},
    TWO: {"threads": 2},
    "PARDISO, 1 thread": {"backend": "pardiso"},
    "PARDISO, 2 threads": {"backend": "pardiso", "threads": 2},
}

PAGE = """# A second core

`python -m benchmarks.second_core --write` writes this page; both cores must be idle.
Machine: {hardware}.

`threads=2`, or `--threads 2`, shares PARDISO's work between two cores. The rest of a solve, and
the compiled back end, use one, so the default gains only where heavy fill makes it take PARDISO.
Cells give the seconds of a whole solve, then in brackets those of its factorisations and linear
solves.

{table}
"""


def _prepare(name: str, options: dict[str, Any]) -> Callable[[], Run]:
    nlpipm(pm.load_case("case300"), **options)()
    return nlpipm(pm.load_case(name), **options)


def _row(name: str) -> list[str]:
    runs = race({label: partial(_prepare, name, options) for label, options in OPTIONS.items()})
    cells = [
        f"{run.seconds:.3g} ({run.details['factorisation'] + run.details['solves']:.3g})"
        if run.solved
        else "missed"
        for run in runs.values()
    ]
    return [name.removeprefix("pglib_opf_"), *cells, f"{runs[ONE].seconds / runs[TWO].seconds:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--write", action="store_true", help="write the page in docs/")
    arguments = parser.parse_args()
    table = markdown_table(["Case", *OPTIONS, "Speed-up of 2 threads"], map(_row, arguments.cases))
    publish_page("second-core", PAGE.format(hardware=hardware(), table=table), arguments.write)


if __name__ == "__main__":
    main()
