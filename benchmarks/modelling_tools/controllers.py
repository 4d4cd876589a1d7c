"""Race a warm-started Ipopt and Fatrop on controllers of several sizes, through CasADi."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca

import nlpipm.casadi
from benchmarks.modelling_tools.races import QUIET, WARM
from benchmarks.racing import Run, race
from benchmarks.reporting import markdown_table
from problems import closed_loop

SIZES = (1, 20), (3, 30), (6, 50), (6, 200), (15, 50)
"""Masses and steps."""
MOVES = 50
_FATROP = {"print_level": 0, "tol": 1e-8, "mu_init": 1e-5}


def _contender(name: str, masses: int, horizon: int) -> Callable[[], Run]:
    nlp, limits = closed_loop.plan(masses, horizon)
    if name == "Fatrop":
        stages = {"structure_detection": "auto", "equality": [True] * nlp["g"].numel()}
        solver = ca.nlpsol("s", "fatrop", nlp, stages | {"print_time": False, "fatrop": _FATROP})
    elif name == "Ipopt":
        solver = ca.nlpsol("s", "ipopt", nlp, QUIET | WARM)
    else:
        solver = nlpipm.casadi.nlpsol("s", nlp)

    def once() -> Run:
        calls = []

        def timed(**arguments: Any) -> Any:
            began = time.process_time()
            found = solver(**arguments)
            calls.append((time.process_time() - began, solver.stats()))
            return found

        cost = sum(
            float(plan["f"]) for _, plan in closed_loop.run(timed, limits, masses, MOVES + 1)
        )
        seconds, stats = zip(*calls[1:], strict=True)
        iterations = sum(each["iter_count"] for each in stats)
        return Run(all(each["success"] for each in stats), cost, iterations, sum(seconds))

    return once


def controllers() -> str:
    names, rows = ("nlpipm", "Ipopt", "Fatrop"), []
    for masses, horizon in SIZES:
        runs = race({name: partial(_contender, name, masses, horizon) for name in names})
        ours, ipopt, fatrop = runs.values()
        rows.append(
            [
                f"{2 * masses} states, {horizon} steps",
                *(
                    f"{1e3 * run.seconds / MOVES:.2f} ({run.iterations / MOVES:.1f})"
                    if run.solved and abs(run.objective / ipopt.objective - 1) < 1e-4
                    else "failed"
                    for run in runs.values()
                ),
                *(f"{peer.seconds / ours.seconds:.2f}" for peer in (ipopt, fatrop)),
            ]
        )
    return (
        f"## Warm controllers\n\n{MOVES} moves of `problems/closed_loop.py` after the first: "
        "processor milliseconds a call, with the\niterations in brackets. Each solver starts from "
        "its last plan and multipliers, the peers with `mu_init`\n1e-5. Nothing is compiled by "
        "`jit`. Ipopt uses MUMPS.\n\n"
        + markdown_table(["Controller", *names, "Speed over Ipopt", "Over Fatrop"], rows)
    )
