"""Times the case reader against a minimal one that takes plain tables and checks nothing.

Run: python -m benchmarks.reading [CASE ...]
"""

import argparse
import re
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.reporting import markdown_table
from powerflow_models.case import Table
from powerflow_models.io import load_case
from powerflow_models.io.catalogue import find_case
from powerflow_models.network.per_unit import build_network

DEFAULT_CASES = ["case14", "case118", "case3120sp", "pglib_opf_case78484_epigrids"]


def read_tables(path: Path) -> dict[str, Table]:
    text = re.sub(r"%.*", "", path.read_text(errors="replace"))
    tables = {}
    for name, body in re.findall(r"mpc\.(bus|gen|branch|gencost)\s*=\s*\[([^]]*)", text):
        rows = [row.split() for row in body.replace(";", "\n").splitlines() if row.strip()]
        tables[name] = np.array(rows, dtype=float)
    return tables


def best_milliseconds(action: Callable[[], object], repeats: int) -> float:
    return 1000 * min(timeit.repeat(action, number=1, repeat=repeats))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=DEFAULT_CASES)
    rows = []
    for name in parser.parse_args().cases:
        path = find_case(name)
        case = load_case(path)
        repeats = 3 if len(case.bus) > 10_000 else 20
        ours = best_milliseconds(partial(load_case, path), repeats)
        minimal = best_milliseconds(partial(read_tables, path), repeats)
        build = best_milliseconds(partial(build_network, case), repeats)
        times = f"{ours:.1f}", f"{minimal:.1f}", f"{ours / minimal:.2f}", f"{build:.2f}"
        rows.append([case.name, f"{len(case.bus):,}", *times])
    headings = ["Case", "Buses", "Read (ms)", "Minimal reader (ms)", "Ratio"]
    print(markdown_table([*headings, "Validate and convert (ms)"], rows))


if __name__ == "__main__":
    main()
