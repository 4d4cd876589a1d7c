"""One OPF against Ipopt, warm and from cold: `python -m benchmarks.headline [--write]`."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean, median
from typing import NamedTuple

import powerflow_models as pm
from benchmarks.contenders import ipopt, nlpipm
from benchmarks.race import judged
from benchmarks.racing import Run, race
from benchmarks.references import reference_objectives
from benchmarks.reporting import hardware, markdown_table, publish_page


def _pglib(*names: str) -> list[str]:
    return [f"pglib_opf_case{name}" for name in names]


GROUPS = {
    "Large": [
        "case2383wp",
        "case3120sp",
        *_pglib("1354_pegase", "2000_goc", "4917_goc", "9241_pegase"),
    ],
    "Medium": ["case118", "case300", *_pglib("179_goc", "500_goc", "793_goc")],
    "Small": ["case9", "case14", "case57"],
}
BACKENDS = {"Default": None, "PARDISO": "pardiso", "No compiler": None}
ENVIRONMENTS = {"No compiler": {"NLPIPM_PURE_PYTHON": "1"}}
COLD_ROUNDS = 3
Entrant = Callable[[pm.Case], Callable[[], Run]]

PAGE = """# The speed of one OPF

`python -m benchmarks.headline --write` writes this page. Machine: {hardware}.

The solvers take turns at one thread after a warm-up, by the method of [the whole race](speed.md).
"PARDISO" is `backend="pardiso"`. "No compiler" has the default options and `NLPIPM_PURE_PYTHON=1`,
which imitates an install without the compiled core. "Cold" is the whole `opf solve` process, with
the start of Python and the reading of the case.

## Geometric means

Cells give the speed over Ipopt's, then in brackets the seconds from cold.

{summary}

## Each case

Cells give seconds, then iterations in brackets. The last three columns follow the order of the
first ones. Memory is the peak of each solver's process in MB.

{cases}
"""


class Heat(NamedTuple):
    runs: dict[str, Run]
    cold: dict[str, float]

    def speed(self, label: str) -> float:
        return self.runs["Ipopt"].seconds / self.runs[label].seconds


def _prepare(enter: Entrant, name: str) -> Callable[[], Run]:
    enter(pm.load_case("case30"))()
    return enter(pm.load_case(name))


def cold_seconds(name: str, label: str) -> float:
    command = [sys.executable, "-m", "powerflow_models", "solve", name]
    command += ["--backend", backend] if (backend := BACKENDS[label]) else []
    environment = os.environ | ENVIRONMENTS.get(label, {})
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=environment)
    return time.perf_counter() - began


def _heat(name: str) -> Heat:
    entrants: dict[str, Entrant] = {k: partial(nlpipm, backend=v) for k, v in BACKENDS.items()}
    entrants["Ipopt"] = ipopt
    contenders = {label: partial(_prepare, enter, name) for label, enter in entrants.items()}
    runs = race(contenders, environments=ENVIRONMENTS)
    for label, run in runs.items():
        if not judged(run, reference_objectives().get(name)).solved:
            raise SystemExit(f"{label} did not solve {name}")
    rounds = [{label: cold_seconds(name, label) for label in BACKENDS} for _ in range(COLD_ROUNDS)]
    heat = Heat(runs, {label: median(each[label] for each in rounds) for label in BACKENDS})
    print(*_case_row(name, heat), sep="  ", file=sys.stderr, flush=True)
    return heat


def _case_row(name: str, heat: Heat) -> list[str]:
    return [
        name.removeprefix("pglib_opf_"),
        *(f"{run.seconds:.3g} ({run.iterations})" for run in heat.runs.values()),
        " / ".join(f"{heat.speed(label):.3g}" for label in BACKENDS),
        " / ".join(f"{seconds:.2f}" for seconds in heat.cold.values()),
        " / ".join(f"{run.megabytes:.0f}" for run in heat.runs.values()),
    ]


def _mean_cell(label: str, heats: list[Heat]) -> str:
    speed = geometric_mean(heat.speed(label) for heat in heats)
    return f"**{speed:.3g}** ({geometric_mean(heat.cold[label] for heat in heats):.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="by default large, medium and small ones")
    parser.add_argument("--write", action="store_true", help="write the page in docs/")
    arguments = parser.parse_args()
    groups = {"Chosen": arguments.cases} if arguments.cases else GROUPS
    heats = {name: _heat(name) for names in groups.values() for name in names}
    summary = [
        [label, *(_mean_cell(label, [heats[name] for name in names]) for names in groups.values())]
        for label in BACKENDS
    ]
    headings = [f"{group} cases ({len(names)})" for group, names in groups.items()]
    page = PAGE.format(
        hardware=hardware(),
        summary=markdown_table(["nlpipm", *headings], summary),
        cases=markdown_table(
            ["Case", *BACKENDS, "Ipopt", "Speed over Ipopt", "Cold", "Memory"],
            (_case_row(name, heat) for name, heat in heats.items()),
        ),
    )
    publish_page("headline", page, arguments.write)


if __name__ == "__main__":
    main()
