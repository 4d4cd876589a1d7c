"""A sparse optimal-control problem of 100,002 variables, beside Ipopt through CasADi.

Each row runs in a process of its own, at one thread, after a warm-up on a small instance, with
default options. Set-up is the building of the model, which for JAX includes compiling it.
"""

import argparse
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np

import nlpipm
from benchmarks.reporting import peak_megabytes
from nlpipm.arrays import Vector
from problems import optimal_control as model

Solve = Callable[[], tuple[str, int, Vector]]


def _engine(problem: nlpipm.StructuredProblem) -> Solve:
    def solve() -> tuple[str, int, Vector]:
        result = nlpipm.solve(problem, threads=1)
        return result.status, result.iterations, result.x

    return solve


def written_out(steps: int) -> Solve:
    return _engine(model.WrittenOut(steps))


def from_jax(steps: int) -> Solve:
    problem = model.with_jax(steps)
    problem.values(problem.x0)
    problem.derivatives(problem.x0)
    problem.hessian(problem.x0, 1.0, np.zeros(problem.structure.equalities))
    return _engine(problem)


def ipopt(steps: int) -> Solve:
    import casadi

    x = casadi.SX.sym("x", 3 * (steps + 1))
    p, v, u = casadi.vertsplit(x, steps + 1)
    cost = casadi.dot(model.quadrature(steps), x**2)
    problem = {"x": x, "f": cost, "g": casadi.vertcat(*model.defects(p, v, u, steps))}
    quiet: dict[str, Any] = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
    solver = casadi.nlpsol("control", "ipopt", problem, quiet)
    lower, upper = model.bounds(steps)

    def solve() -> tuple[str, int, Vector]:
        found = solver(x0=model.start(steps), lbx=lower, ubx=upper, lbg=0, ubg=0)
        stats = solver.stats()
        return stats["return_status"], stats["iter_count"], found["x"].full().ravel()

    return solve


CONTENDERS = {
    "nlpipm, written-out derivatives": written_out,
    "nlpipm, JAX functions": from_jax,
    "Ipopt with MUMPS": ipopt,
}


def measure(name: str, steps: int) -> str:
    CONTENDERS[name](20)()
    started = time.perf_counter()
    solve = CONTENDERS[name](steps)
    built = time.perf_counter()
    status, iterations, x = solve()
    solved = time.perf_counter()
    megabytes = peak_megabytes()
    objective, defects = model.WrittenOut(steps).values(x)
    return (
        f"| {name} | {status} | {iterations} | {objective:.6f} | {np.abs(defects).max():.0e} "
        f"| {built - started:.2f} | {solved - built:.2f} | {megabytes:.0f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("steps", type=int, nargs="?", default=33_333, help="time intervals")
    steps = parser.parse_args().steps
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"  # for the child processes
    print(
        f"| {3 * (steps + 1):,} variables | Status | Iterations | Objective | Largest defect "
        "| Set-up (s) | Solve (s) | Peak memory (MB) |\n|---|---|--:|--:|--:|--:|--:|--:|"
    )
    for name in CONTENDERS:
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as process:
            print(process.submit(measure, name, steps).result(), flush=True)


if __name__ == "__main__":
    main()
