"""Race nlpipm against Ipopt and PYPOWER: `python -m benchmarks.race [CASE...] [--write]`."""

import argparse
import os
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from statistics import median

import powerflow_models as pm
from benchmarks import race_report
from benchmarks.contenders import CONTENDERS, IPOPT, OURS, OURS_THREADED, PYPOWER, Run
from benchmarks.race_report import Entry, Heat
from benchmarks.references import PAPER_CASES, reference_objectives, reference_rows
from benchmarks.reporting import peak_megabytes

LARGEST_FOR = {IPOPT: 13_000, PYPOWER: 1_400}
"""Beyond these sizes, in buses, a peer takes too long to wait for."""
LEAST_ROUNDS, MOST_ROUNDS, SECONDS_EACH = 3, 21, 1.0
ENOUGH_SECONDS = {OURS: 4.0, OURS_THREADED: 4.0, IPOPT: 4.0, PYPOWER: 1.0}
"""A contender sits out the remaining rounds once it has run for this long on a case."""
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

_solve: Callable[[], Run]


def _prepare(contender: str, name: str) -> None:
    """Runs in the contender's own process, so that the peak memory is its own."""
    global _solve
    warnings.simplefilter("ignore")
    CONTENDERS[contender](pm.load_case("case30"))()
    _solve = CONTENDERS[contender](pm.load_case(name))


def _run() -> tuple[Run, float]:
    return _solve(), peak_megabytes()


def _start(stack: ExitStack, contender: str, name: str) -> ProcessPoolExecutor:
    for variable in _THREAD_VARIABLES:  # the new process inherits them
        os.environ.pop(variable, None)
        if contender != OURS_THREADED:
            os.environ[variable] = "1"
    process = stack.enter_context(ProcessPoolExecutor(1, mp_context=get_context("spawn")))
    process.submit(_prepare, contender, name).result()
    return process


def race(name: str, reference: float | None) -> Heat:
    buses = len(pm.load_case(name).bus)
    runs: dict[str, list[Run]] = {c: [] for c in CONTENDERS if buses <= LARGEST_FOR.get(c, buses)}
    peaks = {}
    with ExitStack() as stack:
        processes = {contender: _start(stack, contender, name) for contender in runs}
        began = time.perf_counter()
        for count in range(MOST_ROUNDS):
            if count >= LEAST_ROUNDS and time.perf_counter() - began > SECONDS_EACH * len(runs):
                break
            for contender, done in runs.items():
                if sum(run.seconds for run in done) < ENOUGH_SECONDS[contender]:
                    run, peaks[contender] = processes[contender].submit(_run).result()
                    done.append(run)
    entries = {}
    for contender, done in runs.items():
        seconds = median(run.seconds for run in done)
        run = min(done, key=lambda run: abs(run.seconds - seconds))
        is_right = run.solved and (reference is None or run.objective <= reference * (1 + 1e-4))
        entries[contender] = Entry(is_right, run.iterations, seconds, peaks[contender], run.split)
    return Heat(name, buses, entries)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="by default the paper's, and PGLib's typical ones")
    parser.add_argument("--write", action="store_true", help="write the page and plots in docs/")
    arguments = parser.parse_args()
    typical = [row["case"] for row in reference_rows("pglib") if "__" not in row["case"]]
    references, heats = reference_objectives(), []
    for name in arguments.cases or [*PAPER_CASES, *typical]:
        heats.append(heat := race(name, references.get(name)))
        print(*race_report.case_row(heat), sep="  ", file=sys.stderr, flush=True)
    race_report.publish(heats, arguments.write)
    return 0 if all(heat.entries[OURS].solved for heat in heats) else 1


if __name__ == "__main__":
    sys.exit(main())
