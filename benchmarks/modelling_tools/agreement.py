"""One problem through each tool, to nlpipm and to Ipopt: all that comes back, end to end."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from scipy.optimize import NonlinearConstraint

import nlpipm.casadi
import nlpipm.ipopt
from benchmarks.modelling_tools.races import QUIET
from nlpipm.arrays import Vector
from problems import every_side as problem

_INFO = ("x", "obj_val", "g", "mult_g", "mult_x_L", "mult_x_U")


class _Command(pyo.SolverFactory.get_class("asl")):  # type: ignore[misc]
    """Pyomo's route for any solver of AMPL's, to this checkout and not an installed script."""

    def create_command_line(self, executable: str, problem_files: list[str]) -> Any:
        command = super().create_command_line(executable, problem_files)
        command.cmd[1:1] = ["-m", "nlpipm"]
        return command


def pairs() -> Iterator[tuple[str, Vector, Vector]]:
    for symbol in (ca.SX, ca.MX):
        nlp, arguments = problem.for_casadi(symbol)
        solvers = nlpipm.casadi.nlpsol("s", nlp), ca.nlpsol("s", "ipopt", nlp, QUIET)
        answers = [solver(**arguments) for solver in solvers]
        ours, theirs = (np.vstack([found[name] for name in ca.nlpsol_out()]) for found in answers)
        yield f"CasADi, {symbol.__name__}", ours, theirs
    command = _Command(executable=sys.executable, options={"solver": "nlpipm"})
    for route, solver in (("Pyomo", pyo.SolverFactory("nlpipm")), ("AMPL's protocol", command)):
        for sense in ("minimum", "maximum"):
            ours, theirs = (_in_pyomo(s, sense) for s in (solver, pyo.SolverFactory("ipopt")))
            yield f"{route}, a {sense}", ours, theirs
    with suppress(ModuleNotFoundError):
        cyipopt = import_module("cyipopt")
        for name, run in (("Problem", _as_problem), ("minimize_ipopt", _by_minimize)):
            infos = [run(module) for module in (nlpipm.ipopt, cyipopt)]
            ours, theirs = (np.hstack([info[key] for key in _INFO]) for info in infos)
            yield f"cyipopt, `{name}`", ours, theirs


def _in_pyomo(solver: Any, sense: str) -> Vector:
    m = problem.for_pyomo(maximise=sense == "maximum")
    solver.solve(m)
    of_bounds = [z.get(x, 0) for z in (m.ipopt_zL_out, m.ipopt_zU_out) for x in m.x.values()]
    return np.array([*map(pyo.value, m.x.values()), *map(m.dual.get, m.rows.values()), *of_bounds])


def _as_problem(module: Any) -> dict[str, Any]:
    limits = problem.LOWER, problem.UPPER, problem.LOW, problem.HIGH
    built = module.Problem(6, 4, problem.Callbacks(), *limits)
    built.add_option("print_level", 0)
    built.add_option("sb", "yes")
    return built.solve(problem.START)[1]


def _by_minimize(module: Any) -> dict[str, Any]:
    rows = NonlinearConstraint(lambda x: np.array(problem.rows(x)), problem.LOW, problem.HIGH)
    bounds, callbacks = np.column_stack([problem.LOWER, problem.UPPER]), problem.Callbacks()
    arguments = {"jac": callbacks.gradient, "bounds": bounds, "constraints": rows}
    return module.minimize_ipopt(callbacks.objective, problem.START, **arguments).info
