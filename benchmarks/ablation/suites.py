"""The problems. Each is built once, and comes as a function that solves it and judges the end."""

import csv
import re
import tarfile
import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import nlpipm
import powerflow_models as pm
from benchmarks import cutest_tracing, units
from benchmarks.ablation import wrong_units
from benchmarks.cutest import KKT_LIMIT
from benchmarks.large.model import Callbacks, Model
from benchmarks.large.problems import PROBLEMS
from benchmarks.plain_grid import AUDIT_LIMIT, audit
from benchmarks.references import reference_rows
from nlpipm.arrays import Vector
from nlpipm.interfaces.ampl.solving import FileSolver
from nlpipm.testing.units import Restated

MOST_BUSES = 600
"""Of a case in the sample."""
SMALL_SIZES = {
    "chain": 100,
    "rocket": 100,
    "glider": 60,
    "cart_pole": 60,
    "robot_arm": 60,
    "catalyst": 100,
    "parking": 60,
    "chained_cragg_levy": 300,
    "indefinite_qp": 100,
    "water_network": 8,
    "polygon": 20,
    "electrons": 20,
    "cam_shape": 200,
    "circle_packing": 12,
    "matrix_completion": 20,
    "minimal_surface": 15,
}


class Outcome(NamedTuple):
    is_solved: bool
    iterations: int
    end: int
    """A hash of the last x."""
    objective: float = 0.0
    """Left at zero where `is_solved` already says that the best known answer was reached."""


def _hash(x: Vector) -> int:
    return hash(x.tobytes())


Suite = Iterator[tuple[str, Callable[[], Outcome]]]

_load = cache(cutest_tracing.load)


def cutest(everything: bool) -> Suite:
    """The sample lacks HS87, which is not continuous, and fails as slowly as the rest succeed."""

    def solve(problem: nlpipm.Problem) -> Outcome:
        found = nlpipm.solve(problem)
        point = found.x, found.lam, found.pi, found.z_lower, found.z_upper
        is_solved = found.success and nlpipm.kkt_residuals(problem, *point).error <= KKT_LIMIT
        return Outcome(is_solved, found.iterations, _hash(found.x), found.objective)

    for name in (row["problem"] for row in reference_rows("cutest")):
        if everything or name != "HS87":
            yield name, partial(solve, _load(name))


def pglib(everything: bool) -> Suite:
    def solve(case: pm.Case, best: float) -> Outcome:
        found = pm.solve_opf(case)
        is_low = found.success and found.objective <= best * (1 + 1e-4)
        is_solved = is_low and audit(found) <= AUDIT_LIMIT
        return Outcome(is_solved, found.iterations, _hash(found.result.x))

    for row in reference_rows("pglib"):
        if everything or int(re.findall(r"\d+", row["case"])[0]) <= MOST_BUSES:
            case, best = pm.load_case(row["case"]), float(row["objective"])
            yield row["case"].removeprefix("pglib_opf_"), partial(solve, case, best)


def large(everything: bool) -> Suite:
    def solve(problem: Callbacks) -> Outcome:
        found = nlpipm.solve(problem, max_iterations=1000)
        is_solved = found.success and problem.violation(found.x) <= 1e-6
        return Outcome(is_solved, found.iterations, _hash(found.x), found.objective)

    for name in PROBLEMS if everything else SMALL_SIZES:
        PROBLEMS[name](model := Model(), **{} if everything else {"n": SMALL_SIZES[name]})
        yield name, partial(solve, Callbacks(model.stacked()))


def other_units() -> Suite:
    def solve(example: Restated, best: float) -> Outcome:
        found = nlpipm.solve(example.problem)
        verdict = units.verdict(lambda _: (found.success, found.x), example, {}, best)
        return Outcome(verdict == "solved", found.iterations, _hash(found.x))

    for row in reference_rows("cutest"):
        if (name := row["problem"]).startswith("HS") and row["ipopt_status"] == "solved":
            example = units.restatement(name, _load(name), 1)
            yield f"{name} restated", partial(solve, example, float(row["ipopt_objective"]))


def known_answers(problems: Iterable[wrong_units.Known]) -> Suite:
    def solve(problem: nlpipm.Problem, best: Vector) -> Outcome:
        found = nlpipm.solve(problem)
        is_solved = found.success and np.allclose(found.x, best, rtol=1e-4, atol=1e-6 * (best == 0))
        return Outcome(is_solved, found.iterations, _hash(found.x))

    for name, problem, best in problems:
        yield name, partial(solve, problem, best)


def process_models(archive: Path) -> Suite:
    """`archive` is a tar file of .nl files, and of index.csv with the columns `file` and
    `options`. The options are words such as tol=1e-6."""

    def solve(solver: FileSolver, path: Path) -> Outcome:
        ending, _, point, history = solver.solve(path, str)
        return Outcome(ending.success, len(history), _hash(point.x), point.objective)

    with tempfile.TemporaryDirectory() as folder, tarfile.open(archive) as packed:
        packed.extractall(folder, filter="data")
        for row in csv.DictReader(Path(folder, "index.csv").read_text("utf-8").splitlines()):
            options = dict(word.split("=", 1) for word in row["options"].split())
            (solver := FileSolver()).set_options(options | {"print_level": "0"})
            yield row["file"], partial(solve, solver, Path(folder, row["file"]))
