"""Compare nlpipm with Ipopt through the modelling tools.

It needs the `ipopt` program, and `cyipopt` for two rows. conda-forge has both:
micromamba create -p DIR -c conda-forge python=<this version> ipopt cyipopt
"""

import argparse
import math
import os
import shutil
import sys
import sysconfig
import warnings
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np

from benchmarks.racing import race
from benchmarks.reporting import hardware, markdown_table, publish_page

SOLVERS = {"nlpipm": "nlpipm", "Ipopt": "ipopt"}


def agreement() -> str:
    from benchmarks.modelling_tools.agreement import pairs

    rows = [(name, a.size, f"{np.abs(a - b).max():.0e}") for name, a, b in pairs()]
    return (
        "## The same answers\n\nThe problem of `problems/every_side.py` has an equality, a range "
        "that binds on each side and\nan active bound of each kind. The solution and every "
        "multiplier are compared, signs included.\n\n"
        + markdown_table(["Tool", "Numbers", "Largest difference from Ipopt"], rows)
    )


def shipped() -> str:
    from benchmarks.modelling_tools.shipped import MOST_SOLVES, SOURCES, Pair, run_source

    found: list[Pair] = []
    rows, sources = [], 0
    for source in SOURCES.split():
        if not (pairs := run_source(source)):
            continue
        both = [p for p in pairs if p.theirs.solved and p.ours.solved]
        gaps = [
            (p.ours.objective - p.theirs.objective) / max(1, abs(p.theirs.objective)) for p in both
        ]
        sides = [p.ours for p in pairs], [p.theirs for p in pairs]
        found, sources = found + pairs, sources + 1
        is_alike = all(p.ours.solved == p.theirs.solved for p in pairs)
        if is_alike and max(map(abs, gaps), default=0) < 1e-6:
            continue
        rows.append(
            [
                f"`{source.removeprefix('contrib.')}`",
                max(p.variables for p in pairs),
                *(f"{sum(o.solved for o in side)}/{len(side)}" for side in sides),
                *(sum(o.iterations for o in side) for side in sides),
                f"{max(gaps, key=abs, default=math.nan):+.0e}",
            ]
        )
    theirs = [p for p in found if p.theirs.solved]
    headings = "Source", "Variables", "nlpipm solves", "Ipopt solves", "nlpipm's iterations"
    return (
        f"## The models that Pyomo ships\n\nEach example or module of tests runs where it is "
        f"installed. Its first {MOST_SOLVES} solves go to both solvers,\nfrom the same start and "
        f"with its own options. Of the {len(theirs)} that Ipopt solves, from {sources} sources, "
        f"nlpipm\nsolves {sum(p.ours.solved for p in theirs)}, in "
        f"{sum(p.ours.iterations for p in theirs):,} iterations to Ipopt's "
        f"{sum(p.theirs.iterations for p in theirs):,}. Listed are those that differ, in "
        "success or in\nthe last column: nlpipm's objective less Ipopt's, over the larger of 1 and "
        "Ipopt's.\n\n" + markdown_table([*headings, "Ipopt's", "Largest difference"], rows)
    )


def timed(steps: int, parts: list[str]) -> str:
    from benchmarks.modelling_tools import races

    large, moves = f"{3 * (steps + 1):,} variables", f"{races.MOVES} moves of a controller"
    contests = [
        ("casadi", f"{large}, CasADi", partial(races.large_in_casadi, steps=steps)),
        ("pyomo", f"{large}, Pyomo", partial(races.large_in_pyomo, steps=steps)),
        ("controller", f"{moves}, warm", partial(races.controller, is_warm=True)),
        ("controller", f"{moves}, from x alone", partial(races.controller, is_warm=False)),
    ]
    rows = [
        (
            title,
            name,
            "yes" if r.solved else "no",
            f"{r.objective:.6f}",
            r.iterations,
            f"{r.seconds:.2f}",
        )
        for part, title, contender in contests
        if part in parts
        for name, r in race({n: partial(contender, s) for n, s in SOLVERS.items()}).items()
    ]
    return (
        "## Time\n\nSteering a Van der Pol oscillator with limits on its state and control. The "
        "seconds run from the\nbuilding of the model to the answer, on one thread. The controller "
        f"plans {races.HORIZON} steps through CasADi;\nwhen warm, Ipopt has "
        "`warm_start_init_point`, "
        "`mu_init` 1e-5 and pushes of 1e-8. Ipopt uses MUMPS.\n\n"
        + markdown_table(["Race", "Solver", "Solved", "Objective", "Iterations", "Seconds"], rows)
    )


def main() -> None:
    every = ["agreement", "shipped", "casadi", "pyomo", "controller", "controllers", "gradients"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=every, default=every)
    parser.add_argument("--ipopt-env", type=Path, metavar="DIR", help="if ipopt is not on PATH")
    parser.add_argument("--steps", type=int, default=33_333, help="of the large model")
    parser.add_argument("--write", action="store_true", help="write docs/results/")
    arguments = parser.parse_args()
    if prefix := arguments.ipopt_env:
        os.environ["PATH"] += f"{os.pathsep}{prefix / 'bin'}"
        sys.path.append(sysconfig.get_path("purelib", vars={"base": str(prefix)}))
    if not shutil.which("ipopt") and {"agreement", "shipped", "pyomo"} & set(arguments.parts):
        parser.error("the ipopt program is not on PATH; give --ipopt-env")
    warnings.simplefilter("ignore")
    sections = [part() for part in (agreement, shipped) if part.__name__ in arguments.parts]
    if set(every[2:5]) & set(arguments.parts):
        sections.append(timed(arguments.steps, arguments.parts))
    for part in (part for part in every[5:] if part in arguments.parts):
        sections.append(getattr(import_module(f"benchmarks.modelling_tools.{part}"), part)())
    title = f"# The modelling tools\n\n`python -m benchmarks.modelling_tools` on {hardware()}."
    publish_page("modelling-tools", "\n\n".join([title, *sections]) + "\n", arguments.write)


if __name__ == "__main__":
    main()
