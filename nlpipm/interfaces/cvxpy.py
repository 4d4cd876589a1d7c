"""A solver for CVXPY's nonlinear programs, whose derivatives come as cyipopt's callbacks."""

import sys
import time
from contextlib import redirect_stderr
from typing import Any

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.interfaces.cyipopt.model import CallbackModel
from nlpipm.interfaces.extras import needs_extra
from nlpipm.interfaces.ipopt_form.model import Duals, Limits
from nlpipm.interfaces.ipopt_form.options import IpoptOptions
from nlpipm.interfaces.ipopt_form.session import Session

NLPIPM = "NLPIPM"
VERSIONS = ("1.9",)
"""CVXPY has no public way to add a solver of this kind, so each new version must be tried."""

with needs_extra("cvxpy"):
    import cvxpy

    if ".".join(cvxpy.__version__.split(".")[:2]) not in VERSIONS:
        raise ImportError(
            f"nlpipm.cvxpy works with CVXPY {' and '.join(VERSIONS)}, not {cvxpy.__version__}: "
            "pip install 'nlpipm[cvxpy]'"
        )
    from cvxpy import settings
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers import defines
    from cvxpy.reductions.solvers.nlp_solvers.ipopt_nlpif import IPOPT
    from cvxpy.reductions.solvers.nlp_solvers.nlp_solver import NLPsolver, Oracles


class _Kept:
    """What lasts from one solve of a problem with parameters to the next."""

    def __init__(self, data: dict[str, Any], given: dict[str, Any]) -> None:
        self.given, options = given, IpoptOptions(given)
        self.oracles = Oracles(data["problem"], verbose=False, use_hessian=options.exact_hessian)
        self.model = CallbackModel(self.oracles, len(data["x0"]), len(data["cl"]))
        if options.exact_hessian:
            self.model.ask_for_hessian()
        self.session = Session(self.model, options)
        self.values: dict[int, Vector] = {}
        self.duals: Duals | None = None


class CvxpySolver(NLPsolver):
    def name(self) -> str:
        return NLPIPM

    def import_solver(self) -> None:
        """It is imported already."""

    def cite(self, data: dict[str, Any]) -> str:
        return ""

    def apply(self, problem: cvxpy.Problem) -> tuple[dict[str, Any], Any]:
        data, inverse = super().apply(problem)
        if len(data["problem"].constraints) != len(problem.constraints):
            raise cvxpy.SolverError("nlpipm takes only constraints written with ==, <= or >=")
        return data, inverse

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any] | None,
        solver_cache: dict[str, Any] | None = None,
    ) -> dict[str, Any]:
        began, problem = time.perf_counter(), data["problem"]
        given = {"print_level": 5 if verbose else 0} | (solver_opts or {})
        cache = {} if solver_cache is None else solver_cache
        if (kept := cache.get(NLPIPM)) is None or kept.given != given:
            kept = cache[NLPIPM] = _Kept(data, given)
        elif problem.parameters():
            kept.oracles.update_params(problem)
        kept.model.forget()
        # The last multipliers hold only if the user's variables are where that solve left them.
        starts = _parts(data["x0"], problem.variables())
        # CVXPY's auxiliary variables are new each time, and are compared only if no others remain.
        pairs = [(start, kept.values[key]) for key, start in starts.items() if key in kept.values]
        pairs = pairs or list(zip(starts.values(), kept.values.values(), strict=False))
        is_warm = warm_start and all(np.allclose(*pair) for pair in pairs)
        if not is_warm:  # The ordering depends on values, and CVXPY expects a cold solve to repeat.
            kept.session.close()
        limits = Limits(*(np.array(data[name], float) for name in ("lb", "ub", "cl", "cu")))
        with redirect_stderr(sys.stdout):
            answer = kept.session.solve(data["x0"] * 1.0, limits, kept.duals if is_warm else None)
        kept.values = _parts(answer.point.x, problem.variables())
        kept.duals = answer.point.duals if answer.ending.success else None
        duals = _parts(answer.point.duals.y, problem.constraints)
        for constraint in problem.constraints:
            if isinstance(constraint, cvxpy.NonNeg):  # its multiplier presses on a lower limit
                duals[constraint.id] = -duals[constraint.id]
        seconds = time.perf_counter() - began
        return {"answer": answer, "values": kept.values, "duals": duals, "seconds": seconds}

    def invert(self, solution: dict[str, Any], inverse_data: Any) -> Solution:
        answer = solution["answer"]
        best_of = {name: v for name, v in solution.items() if name == "all_objs_from_best_of"}
        stats = {
            settings.NUM_ITERS: len(answer.history),
            settings.SOLVE_TIME: solution["seconds"],
            settings.EXTRA_STATS: {"message": answer.message} | best_of,
        }
        if (status := IPOPT.STATUS_MAP[answer.ending.code]) not in settings.SOLUTION_PRESENT:
            return failure_solution(status, stats)
        objective = answer.point.objective + inverse_data.offset
        return Solution(status, objective, solution["values"], solution["duals"], stats)


def _parts(vector: Vector, owners: list[Any]) -> dict[int, Vector]:
    """The part of each variable or constraint, by its id and in its shape."""
    parts = np.split(vector.copy(), np.cumsum([owner.size for owner in owners], dtype=int))
    return {o.id: part.reshape(o.shape, order="F") for o, part in zip(owners, parts, strict=False)}


defines.SOLVER_MAP_NLP[NLPIPM] = CvxpySolver()
defines.INSTALLED_SOLVERS.append(NLPIPM)
