"""The timed races. Each runs from the building of its model to the answer in the user's hands."""

import time
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo

import nlpipm.casadi
import nlpipm.pyomo
from benchmarks.modelling_tools.shipped import iterations_in
from benchmarks.racing import Run

QUIET: dict[str, Any] = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
WARM: dict[str, Any] = {"ipopt.warm_start_init_point": "yes", "ipopt.mu_init": 1e-5}
WARM |= {f"ipopt.warm_start_{name}_push": 1e-8 for name in ("bound", "mult_bound")}
HORIZON, MOVES = 20, 200


def _nlpsol(solver: str, nlp: dict[str, Any], options: dict[str, Any]) -> Any:
    if solver == "ipopt":
        return ca.nlpsol("s", "ipopt", nlp, QUIET | options)
    return nlpipm.casadi.nlpsol("s", nlp, QUIET)


def _rates(p: Any, v: Any, u: Any) -> tuple[Any, Any]:
    """A Van der Pol oscillator, pushed by u."""
    return v, (1 - p**2) * v - p + u


def _steering(steps: int, duration: float) -> dict[str, Any]:
    """Bring it to rest from the state p, by the trapezoidal rule."""
    p, v, u = (ca.SX.sym(name, steps + 1) for name in "pvu")
    start, half = ca.SX.sym("start", 2), duration / steps / 2
    pairs = zip((p, v), _rates(p, v, u), strict=True)
    defects = [ca.diff(state) - half * (rate[1:] + rate[:-1]) for state, rate in pairs]
    x = ca.vertcat(p, v, u)
    rows = ca.vertcat(ca.vertcat(p[0], v[0]) - start, *defects)
    return {"x": x, "p": start, "f": 2 * half * ca.sumsqr(x), "g": rows}


def _limits(steps: int) -> dict[str, Any]:
    lower, upper = (np.repeat(b, steps + 1) for b in ([-np.inf, -0.4, -1], [np.inf, np.inf, 1]))
    return {"lbx": lower, "ubx": upper, "lbg": 0, "ubg": 0}


def _warmed(once: Callable[[int], Run], size: int) -> Callable[[], Run]:
    once(10)
    return lambda: once(size)


def large_in_casadi(solver: str, steps: int) -> Callable[[], Run]:
    def once(steps: int) -> Run:
        began = time.perf_counter()
        built = _nlpsol(solver, _steering(steps, 10), {})
        objective, stats = float(built(p=[1, 0], **_limits(steps))["f"]), built.stats()
        return Run(stats["success"], objective, stats["iter_count"], time.perf_counter() - began)

    return _warmed(once, steps)


def large_in_pyomo(solver: str, steps: int) -> Callable[[], Run]:
    def once(steps: int) -> Run:
        began, half = time.perf_counter(), 5 / steps
        m, times = pyo.ConcreteModel(), range(steps + 1)
        m.p = pyo.Var(times, initialize=0)
        m.v = pyo.Var(times, initialize=0, bounds=(-0.4, None))
        m.u = pyo.Var(times, initialize=0, bounds=(-1, 1))
        m.p[0].fix(1)
        m.v[0].fix(0)
        rates = [_rates(m.p[t], m.v[t], m.u[t]) for t in times]

        def defect(m: Any, i: int, t: int) -> Any:
            state = (m.p, m.v)[i]
            return state[t + 1] - state[t] == half * (rates[t + 1][i] + rates[t][i])

        m.motion = pyo.Constraint(range(2), range(steps), rule=defect)
        m.cost = pyo.Objective(
            expr=2 * half * sum(x[t] ** 2 for x in (m.p, m.v, m.u) for t in times)
        )
        chosen = pyo.SolverFactory(solver)
        solved = pyo.check_optimal_termination(chosen.solve(m))
        seconds = time.perf_counter() - began
        return Run(solved, pyo.value(m.cost), iterations_in(chosen._log), seconds)

    return _warmed(once, steps)


def controller(solver: str, is_warm: bool) -> Callable[[], Run]:
    """Each move starts from the last plan and, if warm, its multipliers. The plant is disturbed."""

    def once(moves: int) -> Run:
        began, noise = time.perf_counter(), np.random.default_rng(0).normal(0, 0.01, (moves, 2))
        built = _nlpsol(solver, _steering(HORIZON, 2), WARM if is_warm else {})
        state, arguments = np.array([1.0, 0.0]), _limits(HORIZON)
        solved, cost, iterations = True, 0.0, 0
        for disturbance in noise:
            found, stats = built(p=state, **arguments), built.stats()
            solved, iterations = solved and stats["success"], iterations + stats["iter_count"]
            cost, arguments["x0"] = cost + float(found["f"]), found["x"]
            if is_warm:
                arguments |= {"lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
            state = found["x"].full().reshape(3, -1)[:2, 1] + disturbance
            state[1] = max(state[1], -0.39)
        return Run(solved, cost, iterations, time.perf_counter() - began)

    return _warmed(once, MOVES)
