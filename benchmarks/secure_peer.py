"""Ipopt on a secure dispatch with every outage written out. Building the model is not timed."""

import csv
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi
import numpy as np
from scipy import sparse

import powerflow_models as pm
from benchmarks.contenders import TOLERANCE
from benchmarks.plain_grid import PlainGrid
from benchmarks.racing import Run


class _WrittenOut:
    def __init__(self, grid: PlainGrid) -> None:
        self.grid = grid
        self.variables: list[tuple[Any, ...]] = []
        self.rows: list[tuple[Any, ...]] = []

    def variable(self, lower: np.ndarray, upper: np.ndarray) -> Any:
        symbol = casadi.SX.sym("x", len(lower))
        start = (lower.clip(-1e3, 1e3) + upper.clip(-1e3, 1e3)) / 2
        self.variables.append((symbol, start, lower, upper))
        return symbol

    def keep(self, rows: Any, lower: Any, upper: Any) -> None:
        self.rows.append((rows, *(np.broadcast_to(side, rows.numel()) for side in (lower, upper))))

    def state(self, closed: np.ndarray, running: np.ndarray, rating: np.ndarray) -> tuple[Any, ...]:
        """Its angles, voltages and active powers."""
        grid, room = self.grid, np.full(len(self.grid.load), np.inf)
        room[grid.references] = 0
        va, vm = (
            self.variable(grid.va - room, grid.va + room),
            self.variable(grid.vm_min, grid.vm_max),
        )
        pg = self.variable(grid.p_min * running, grid.p_max * running)
        qg = self.variable(grid.q_min * running, grid.q_max * running)
        lack = [
            vm**2 * grid.shunt.real + grid.load.real - self._by_bus(grid.at) @ pg,
            -(vm**2) * grid.shunt.imag + grid.load.imag - self._by_bus(grid.at) @ qg,
        ]
        rated = np.flatnonzero(np.isfinite(rating) & closed)
        for i, j, own, other in (
            (grid.f, grid.t, grid.yff * closed, grid.yft * closed),
            (grid.t, grid.f, grid.ytt * closed, grid.ytf * closed),
        ):
            cos, sin = (vm[i] * vm[j] * part(va[i] - va[j]) for part in (casadi.cos, casadi.sin))
            p = vm[i] ** 2 * own.real + cos * other.real + sin * other.imag
            q = sin * other.real - vm[i] ** 2 * own.imag - cos * other.imag
            lack = [lack[0] + self._by_bus(i) @ p, lack[1] + self._by_bus(i) @ q]
            self.keep((p**2 + q**2)[rated], -np.inf, rating[rated] ** 2)
        self.keep(casadi.vertcat(*lack), 0, 0)
        return va, vm, pg

    def _by_bus(self, buses: np.ndarray) -> Any:
        return casadi.DM(sparse.identity(len(self.grid.load), format="csc")[:, buses])


def ipopt(case: pm.Case, outages: Path, emergency: float, redispatch: float) -> Callable[[], Run]:
    """For a case with all its equipment in service."""
    model = _WrittenOut(grid := PlainGrid(case))
    branches, units = np.arange(len(grid.f)) + 1, np.arange(len(grid.at)) + 1
    va, vm, pg = model.state(branches > 0, units > 0, grid.rating)
    model.keep(va[grid.f] - va[grid.t], grid.angle_min, grid.angle_max)
    for lost in csv.DictReader(outages.read_text().splitlines()):
        closed, running = branches != int(lost["branch"] or 0), units != int(lost["generator"] or 0)
        _, vm_after, pg_after = model.state(closed, running, emergency * grid.rating)
        span = (grid.p_max - grid.p_min) * running
        imbalance, able = model.variable(*np.array([[-np.inf], [np.inf]])), np.flatnonzero(span)
        moves = (pg_after - pg - imbalance * span / span.sum())[able]
        model.keep(moves, -redispatch * span[able], redispatch * span[able])
        if not redispatch:
            held = np.unique(grid.at[running & (grid.q_min < grid.q_max)])
            model.keep((vm_after - vm)[held], 0, 0)

    (symbols, *sizes), (rows, *sides) = (
        zip(*each, strict=True) for each in (model.variables, model.rows)
    )
    cost = casadi.sum1((pg * grid.cost[:, 0] + grid.cost[:, 1]) * pg + grid.cost[:, 2])
    problem = {"x": casadi.vertcat(*symbols), "f": cost, "g": casadi.vertcat(*rows)}
    options: Any = {"print_level": 0, "sb": "yes", "tol": TOLERANCE}
    solver = casadi.nlpsol("secure", "ipopt", problem, {"ipopt": options, "print_time": False})
    given = dict(
        zip(("x0", "lbx", "ubx", "lbg", "ubg"), map(np.concatenate, sizes + sides), strict=True)
    )

    def solve() -> Run:
        began, objective = time.perf_counter(), float(solver(**given)["f"])
        seconds, stats = time.perf_counter() - began, solver.stats()
        return Run(stats["success"], objective, stats["iter_count"], seconds)

    return solve
