"""Each solver on one problem. The time is that of the solve, without building the model."""

import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import casadi as ca
import numpy as np

import nlpipm
from benchmarks.large.model import Callbacks, Model, Stacked
from benchmarks.large.problems import PROBLEMS
from benchmarks.racing import Run
from nlpipm.kkt.condensed import CondensedMatrix

TOLERANCE, ITERATIONS = 1e-8, 1000


def _built(name: str, **sizes: int) -> Stacked:
    PROBLEMS[name](model := Model(), **sizes)
    return model.stacked()


def ours(name: str, backend: str | None, **sizes: int) -> Callable[[], Run]:
    problem = Callbacks(_built(name, **sizes))
    nlpipm.solve(Callbacks(_built("chain", n=100)), backend=backend)  # loads the libraries

    def solve() -> Run:
        counts = {"factorise": 0, "solve": 0}

        def counting(method: str) -> Callable[..., Any]:
            original = getattr(CondensedMatrix, method)

            def counted(*arguments: Any) -> Any:
                counts[method] += 1
                return original(*arguments)

            return counted

        with patch.multiple(
            CondensedMatrix, factorise=counting("factorise"), solve=counting("solve")
        ):
            began = time.process_time()
            found = nlpipm.solve(
                problem, backend=backend, tolerance=TOLERANCE, max_iterations=ITERATIONS
            )
            seconds = time.process_time() - began
        is_solved = found.success and problem.violation(found.x) <= 1e-6
        return Run(is_solved, found.objective, found.iterations, seconds, counts)

    return solve


def ipopt(name: str) -> Callable[[], Run]:
    model = _built(name)
    settings = {"print_level": 0, "sb": "yes", "tol": TOLERANCE, "max_iter": ITERATIONS}
    options = {"ipopt": settings, "print_time": False, "show_eval_warnings": False}
    solver = ca.nlpsol("large", "ipopt", {"x": model.x, "f": model.f, "g": model.g}, options)

    def solve() -> Run:
        began = time.process_time()
        found = solver(
            x0=model.start, lbx=model.lower, ubx=model.upper, lbg=model.low, ubg=model.high
        )
        seconds, stats = time.process_time() - began, solver.stats()
        return Run(stats["success"], float(found["f"]), stats["iter_count"], seconds)

    return solve


def pounce(name: str) -> Callable[[], Run]:
    from pounce import Problem

    own = Callbacks(_built(name))
    structure = own.structure
    callbacks = SimpleNamespace(
        objective=lambda x: own.values(x)[0],
        constraints=lambda x: own.values(x)[1],
        gradient=lambda x: own.derivatives(x)[0],
        jacobian=lambda x: own.derivatives(x)[1],
        hessian=lambda x, multipliers, weight: own.hessian(x, weight, multipliers),
        jacobianstructure=lambda: structure.jacobian,
        hessianstructure=lambda: structure.hessian,
    )
    low = np.repeat([0.0, -np.inf], [structure.equalities, structure.inequalities])
    limits = {"lb": own.lower, "ub": own.upper, "cl": low, "cu": np.zeros(len(low))}

    def solve() -> Run:
        solver = Problem(n=len(own.x0), m=len(low), problem_obj=callbacks, **limits)
        for option in {"print_level": 0, "tol": TOLERANCE, "max_iter": ITERATIONS}.items():
            solver.add_option(*option)
        began = time.process_time()
        info = solver.solve(own.x0)[1]
        seconds = time.process_time() - began
        return Run(info["status"] in (0, 1), info["obj_val"], info["iter_count"], seconds)

    return solve
