"""The solvers in the race. Each takes a parsed case and gives a function that solves it once."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

import powerflow_models as pm
from benchmarks.plain_grid import AUDIT_LIMIT, PlainGrid, audit
from benchmarks.racing import Run

TOLERANCE = 1e-6


def nlpipm(case: pm.Case, **options: Any) -> Callable[[], Run]:
    """Timed from the parsed case, so building the model and the start count."""

    def solve() -> Run:
        began = time.perf_counter()
        solution = pm.solve_opf(case, tolerance=TOLERANCE, **options)
        seconds = time.perf_counter() - began
        split = dict(solution.result.timings)
        split["model"] += seconds - sum(split.values())
        solved = solution.success and audit(solution) <= AUDIT_LIMIT
        return Run(solved, solution.objective, solution.iterations, seconds, split)

    return solve


def ipopt(case: pm.Case) -> Callable[[], Run]:
    """Ipopt with MUMPS and exact derivatives. CasADi's building of the model is not timed."""
    import casadi

    grid = PlainGrid(case)
    buses, units = len(grid.load), len(grid.at)
    va, vm = casadi.SX.sym("va", buses), casadi.SX.sym("vm", buses)
    pg, qg = casadi.SX.sym("pg", units), casadi.SX.sym("qg", units)

    def flow(i: np.ndarray, j: np.ndarray, own: np.ndarray, other: np.ndarray) -> tuple[Any, Any]:
        angle, product, square = va[i] - va[j], vm[i] * vm[j], vm[i] ** 2
        cos, sin = product * casadi.cos(angle), product * casadi.sin(angle)
        return (
            square * own.real + cos * other.real + sin * other.imag,
            -square * own.imag - cos * other.imag + sin * other.real,
        )

    def incidence(rows: np.ndarray) -> Any:
        entries = np.ones(len(rows)), (rows, np.arange(len(rows)))
        return casadi.DM(sparse.csc_matrix(entries, shape=(buses, len(rows))))

    pf, qf = flow(grid.f, grid.t, grid.yff, grid.yft)
    pt, qt = flow(grid.t, grid.f, grid.ytt, grid.ytf)
    cf, ct, cg = incidence(grid.f), incidence(grid.t), incidence(grid.at)
    rows = [
        (cf @ pf + ct @ pt - cg @ pg + vm**2 * grid.shunt.real, -grid.load.real, -grid.load.real),
        (cf @ qf + ct @ qt - cg @ qg - vm**2 * grid.shunt.imag, -grid.load.imag, -grid.load.imag),
    ]
    if len(rated := np.flatnonzero(np.isfinite(grid.rating))):
        limits = np.full(len(rated), -np.inf), grid.rating[rated] ** 2
        rows += [((p**2 + q**2)[rated], *limits) for p, q in ((pf, qf), (pt, qt))]
    if len(angled := np.flatnonzero(np.isfinite(grid.angle_min) | np.isfinite(grid.angle_max))):
        difference = va[grid.f[angled]] - va[grid.t[angled]]
        rows.append((difference, grid.angle_min[angled], grid.angle_max[angled]))
    functions, row_low, row_high = zip(*rows, strict=True)

    low = np.r_[np.full(buses, -np.inf), grid.vm_min, grid.p_min, grid.q_min]
    high = np.r_[np.full(buses, np.inf), grid.vm_max, grid.p_max, grid.q_max]
    low[grid.references] = high[grid.references] = grid.va[grid.references]
    start = (np.clip(low, -1e3, 1e3) + np.clip(high, -1e3, 1e3)) / 2
    start[:buses] = grid.va[grid.references[0]]
    problem = {
        "x": casadi.vertcat(va, vm, pg, qg),
        "f": casadi.sum1(pg**2 * grid.cost[:, 0] + pg * grid.cost[:, 1] + grid.cost[:, 2]),
        "g": casadi.vertcat(*functions),
    }
    options: Any = {"print_level": 0, "sb": "yes", "tol": TOLERANCE, "max_iter": 500}
    solver = casadi.nlpsol("opf", "ipopt", problem, {"ipopt": options, "print_time": False})
    bounds = {"lbg": np.concatenate(row_low), "ubg": np.concatenate(row_high)}

    def solve() -> Run:
        began = time.perf_counter()
        found = solver(x0=start, lbx=low, ubx=high, **bounds)
        seconds, stats = time.perf_counter() - began, solver.stats()
        return Run(stats["success"], float(found["f"]), stats["iter_count"], seconds, {})

    return solve


def pypower(case: pm.Case) -> Callable[[], Run]:
    """PYPOWER's port of MATPOWER's solver, whose tolerances are 1e-6 by default."""
    from pypower.api import opf, ppoption

    def solve() -> Run:
        tables = {name: getattr(case, name).copy() for name in ("bus", "gen", "branch", "gencost")}
        began = time.perf_counter()
        try:
            found = opf({"version": "2", "baseMVA": case.base_mva, **tables}, ppoption(VERBOSE=0))
        except (ValueError, IndexError, TypeError):  # as on a case without any rating
            return Run(False, np.nan, 0, np.nan, {})
        seconds, iterations = time.perf_counter() - began, found["raw"]["output"]["iterations"]
        return Run(bool(found["success"]), float(found["f"]), iterations, seconds, {})

    return solve


OURS, IPOPT, PYPOWER = "nlpipm", "Ipopt", "PYPOWER"
CONTENDERS: dict[str, Callable[[pm.Case], Callable[[], Run]]] = {
    OURS: nlpipm,
    IPOPT: ipopt,
    PYPOWER: pypower,
}
