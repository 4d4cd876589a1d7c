"""The back ends against Ipopt, warm and from cold: `python -m benchmarks.headline [--write]`."""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from statistics import geometric_mean, median

import powerflow_models as pm
from benchmarks.contenders import ipopt, nlpipm
from benchmarks.race import judged
from benchmarks.racing import Run, race
from benchmarks.references import reference_objectives
from benchmarks.reporting import hardware, markdown_table, publish_page

LARGE = (
    "case2383wp",
    "case3120sp",
    *(f"pglib_opf_case{name}" for name in ("1354_pegase", "2000_goc", "4917_goc", "9241_pegase")),
)
SMALL = ("case9", "case14", "case57")
BACKENDS = {"Default": None, "Compiled": "compiled", "Portable": "portable"}
COLD_ROUNDS = 3
Entrant = Callable[[pm.Case], Callable[[], Run]]

PAGE = """# The speed of one OPF

`python -m benchmarks.headline --write` writes this page. Machine: {hardware}.

The solvers take turns at one thread after a warm-up, by the method of [the whole race](speed.md).
Cells give seconds, then iterations in brackets. "Cold" is the whole `opf solve` process, with the
start of Python, the reading of the case and the loading of the back end; the compiled one is in
Numba's cache by then. Memory is the peak of each solver's process in MB. The default is PARDISO.

## Large cases

{large}

## Small cases

{small}
"""


def _prepare(enter: Entrant, name: str) -> Callable[[], Run]:
    enter(pm.load_case("case30"))()
    return enter(pm.load_case(name))


def cold_seconds(name: str, backend: str | None) -> float:
    command = [sys.executable, "-m", "powerflow_models", "solve", name]
    command += ["--backend", backend] if backend else []
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def _table(names: Sequence[str]) -> str:
    entrants = {label: partial(nlpipm, backend=backend) for label, backend in BACKENDS.items()}
    references, rows, ratios = reference_objectives(), [], []
    for name in names:
        contenders: dict[str, Entrant] = {**entrants, "Ipopt": ipopt}
        runs = race({label: partial(_prepare, enter, name) for label, enter in contenders.items()})
        for label, run in runs.items():
            if not judged(run, references.get(name)).solved:
                raise SystemExit(f"{label} did not solve {name}")
        ratios.append([runs["Ipopt"].seconds / runs[label].seconds for label in BACKENDS])
        cold = [[cold_seconds(name, b) for b in BACKENDS.values()] for _ in range(COLD_ROUNDS)]
        rows.append(
            [
                name.removeprefix("pglib_opf_"),
                *(f"{run.seconds:.3g} ({run.iterations})" for run in runs.values()),
                *(f"{ratio:.3g}" for ratio in ratios[-1]),
                *(f"{median(column):.2f}" for column in zip(*cold, strict=True)),
                " / ".join(f"{run.megabytes:.0f}" for run in runs.values()),
            ]
        )
        print(*rows[-1], sep="  ", file=sys.stderr, flush=True)
    means = [f"**{geometric_mean(column):.3g}**" for column in zip(*ratios, strict=True)]
    headings = [f"{what} {label.lower()}" for what in ("Ipopt /", "Cold,") for label in BACKENDS]
    blank = [""] * (len(BACKENDS) + 1)
    return markdown_table(
        ["Case", *BACKENDS, "Ipopt", *headings, "Memory"],
        [*rows, ["**Geometric mean**", *blank, *means, *blank]],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="write the page in docs/")
    write = parser.parse_args().write
    page = PAGE.format(hardware=hardware(), small=_table(SMALL), large=_table(LARGE))
    publish_page("headline", page, write)


if __name__ == "__main__":
    main()
