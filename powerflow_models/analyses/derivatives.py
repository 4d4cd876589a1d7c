"""Derivatives of an OPF's tables by the data of its case.

The engine differentiates y = (x, lam, pi, z_lower, z_upper), given the slopes of the conditions
(grad L, g, h, lower - x, x - upper), which lie in the same order. This file supplies those slopes
for each kind of data, and the slopes of each result by y.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nlpipm import Options, Solver
from powerflow_models.flow_solvers.circuit import circuit_of
from powerflow_models.model.pieces.angle_limits import limited_branches
from powerflow_models.model.pieces.flow_limits import rated_branches
from powerflow_models.model.pieces.unit_limits import tied_loads
from powerflow_models.network.controls import positions
from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.results.equipment_tables import bus_table
from powerflow_models.results.opf import OpfResults

Entries = Iterator[tuple[Any, Any, Any]]
"""Positions of equipment, places in y and slopes. The three of each item broadcast."""

RESULTS = {
    "buses": ("vm", "va", "lmp", "lmp_q"),
    "generators": ("pg", "qg"),
    "branches": ("pf", "qf", "pt", "qt", "loss"),
    "dc_lines": ("pf", "pt", "qf", "qt"),
}
DATA = {
    "buses": ("pd", "qd", "vmin", "vmax"),
    "generators": ("pmin", "pmax", "qmin", "qmax", "linear_cost", "quadratic_cost"),
    "branches": ("rate_a", "angmin", "angmax"),
}
_TOLERANCE = 1e-8
"""The solution is refined to this, to tell the limits that bind from those that are only near."""
_CLEAR_ROOM = 1e-2
"""In p.u. A limit that is this far off moves nothing, and so costs no solve."""


class Derivatives:
    """It keeps the factors at the solution, for any number of derivatives."""

    def __init__(self, solution: OpfResults) -> None:
        # The solver of the OPF has been closed, so another one starts from its result.
        rough, problem = solution.result, solution.problem
        backend = rough.backend if rough.backend in Options.CHOICES["backend"] else None
        self._solver = Solver(backend=backend, tolerance=_TOLERANCE)
        result, before = self._solver.solve(problem, warm_start=rough), problem.values(rough.x)[0]
        if not result.success or abs(result.objective - before) > 1e-3 * (1 + abs(before)):
            raise ValueError("no derivatives were found, as the solution could not be refined")
        self._solution = solution = OpfResults(solution._opf, (result,), 0.0)
        self._problem, self._model, self._network = problem, problem.model, solution._network
        self._base, self._rows = self._network.base_mva, problem.values(result.x)[1]
        size = self._model.size
        self._first_bound = {"min": size + len(self._rows), "max": 2 * size + len(self._rows)}
        self._length = 3 * size + len(self._rows)

    @np.errstate(all="ignore")  # A zero pivot is answered with a shift.
    def __call__(self, of: str, by: str, weights: ArrayLike | None = None) -> Vector:
        outputs, inputs = self._matrix("of", of, RESULTS), self._matrix("by", by, DATA)
        if weights is not None:
            weights = np.asarray(weights, np.float64)
            fits = weights.ndim in (1, 2) and weights.shape[-1] == outputs.shape[0]
            if not fits or not np.isfinite(weights).all():
                count = outputs.shape[0]
                raise ValueError(f"weights must be {count} finite numbers, or rows of so many")
            outputs = sparse.csr_array(np.atleast_2d(weights)) @ outputs
        found = np.zeros((outputs.shape[0], inputs.shape[0]))
        rows, columns = (np.flatnonzero(np.diff(each.indptr)) for each in (outputs, inputs))
        if len(rows) and len(columns):
            found[np.ix_(rows, columns)] = self._solver.derivative(inputs[columns].T, outputs[rows])
        return found[0] if weights is not None and weights.ndim == 1 else found

    def _matrix(self, role: str, name: str, known: dict[str, tuple[str, ...]]) -> sparse.csr_array:
        """A row for each row of the named table, and a column for each entry of y."""
        table, _, column = str(name).partition(".")
        if column not in known.get(table, ()):
            names = ", ".join(f"{t}.{c}" for t, columns in known.items() for c in columns)
            raise ValueError(f"`{role}` must be one of {names}, not {name!r}")
        entries = self._result(table, column) if role == "of" else self._datum(table, column)
        parts = [[each.ravel() for each in np.broadcast_arrays(*item)] for item in entries]
        at, places, slopes = map(np.concatenate, zip([np.empty(0, int)] * 3, *parts, strict=True))
        equipment = getattr(self._network, table)
        position = np.zeros(len(getattr(self._solution, table).in_service), int)
        position[equipment.rows] = counted = np.arange(1, len(equipment) + 1)
        if table == "buses" and column not in ("vmin", "vmax"):  # Fused buses answer alike.
            point = self._solution.case, self._network, self._solution._state
            position = bus_table(*point, {"position": counted}).position
        shape = len(equipment) + 1, self._length
        matrix = sparse.csr_array((slopes.astype(float), (at + 1, places)), shape)[position]
        matrix.eliminate_zeros()
        return matrix

    def _result(self, table: str, column: str) -> Entries:
        model, every = self._model, np.arange(len(getattr(self._network, table)))
        if table == "branches":
            for end, part in ("pf", "pt") if column == "loss" else [column]:
                yield from self._flows("ft".index(part), reactive=end == "q")
        elif column.startswith("lmp"):
            if column == "lmp" or not is_dc(self._network):
                yield every, self._balances(column == "lmp_q"), 1 / self._base
        elif table != "dc_lines":
            unit = {"vm": 1.0, "va": 180 / np.pi}.get(column, self._base)
            yield every, model.indices(column), unit
        elif len(every):
            share = 1 - self._network.dc_lines.loss_factor if column == "pt" else 1.0
            variables = model.indices(f"dc_{column.replace('pt', 'pf')}")
            yield every, variables, share * self._base

    def _flows(self, end: int, reactive: bool) -> Entries:
        """A ratio acts as the inverse of the from bus's voltage, and a shift against its angle."""
        model, branches, state = self._model, self._network.branches, self._solution._state
        every = np.arange(len(branches))
        both = circuit_of(self._network).end_powers(state.va, state.vm, every)[1].reshape(4, 2, -1)
        both = both[[1, 3, 2] if end else [0, 2, 3], end] * self._base
        slopes = both.imag if reactive else both.real
        buses = np.array([branches.from_bus, branches.to_bus])
        yield every, model.va[buses], [slopes[0], -slopes[0]]
        yield every, model.vm[buses], slopes[1:]
        by_tap = -slopes[1] * state.vm[buses[0]] / np.abs(branches.tap)
        for kind, slope in (("tap", by_tap), ("shift", -slopes[0])):
            if kind in model.devices:
                free = positions(model.devices[kind])
                yield free, model.indices(kind), slope[free]

    def _datum(self, table: str, column: str) -> Entries:
        model, network, result = self._model, self._network, self._solution.result
        if column.endswith("cost"):
            if self._solution.minimised != "cost":
                raise ValueError("the losses were minimised, so the costs play no part")
            slope = 1.0 if column == "linear_cost" else 2 * self._base * result.x[model.pg]
            yield np.arange(len(model.pg)), model.pg, self._base * slope
        elif column == "rate_a":
            rated = rated_branches(network)
            # The rating that divides a squared row only scales it, and is taken as a constant.
            growth, soft = np.ones(len(rated)), model.slacks.get("flow")
            if soft and not is_dc(network):
                per_rating = 1 / network.branches.rating[rated]
                growth += result.x[soft.variables] * per_rating
                price = self._multipliers("flow").reshape(2, -1).sum(axis=0)
                yield rated, soft.variables, -price * per_rating / self._base
            yield from self._limit_rows("flow", rated, -growth / self._base, ends=2)
        elif table == "branches":
            is_upper = column == "angmax"
            chosen = limited_branches(network)[is_upper]
            yield from self._limit_rows(f"angle_{column[3:]}", chosen, np.radians(1 - 2 * is_upper))
        elif column in ("pd", "pmin", "pmax") or not is_dc(network):
            yield from self._load(column) if column[1] == "d" else self._bound(column)

    def _load(self, column: str) -> Entries:
        model, buses, x = self._model, self._network.buses, self._solution.result.x
        is_reactive, every, vm = column == "qd", np.arange(len(buses)), x[model.vm]
        rows = self._balances(is_reactive)
        lam = np.concatenate([x, self._solution.result.lam])
        yield every, rows, 1 / self._base
        if buses.load_shares is not None and not is_dc(self._network):
            current, admittance = buses.load_shares.T[int(is_reactive) :: 2] / self._base
            delivered = self._base * (self._solution.minimised == "losses" and not is_reactive)
            yield every, rows, current * (vm - 1) + admittance * (vm * vm - 1)
            yield every, model.vm, (lam[rows] - delivered) * (current + 2 * admittance * vm)
        if shed := model.slacks.get("load"):  # It is shed at the load's own power factor.
            at, load = shed.positions, buses.load[shed.positions]
            along, step = load / np.abs(load), (1j if is_reactive else 1) / self._base
            growth = (along.conj() * step).real
            turn = (step - along * growth) / np.abs(load)
            yield at, self._first_bound["max"] + shed.variables, -growth
            for side, part in enumerate((turn.real, turn.imag)[: 2 - is_dc(self._network)]):
                yield at, self._balances(bool(side))[at], -x[shed.variables] * part
                yield at, shed.variables, -lam[self._balances(bool(side))[at]] * part

    def _bound(self, column: str) -> Entries:
        model, x, side = self._model, self._solution.result.x, column[1:]
        name = "vm" if column[0] == "v" else f"{column[0]}g"
        variables, unit = model.indices(name), 1.0 if name == "vm" else 1 / self._base
        slope = unit if side == "min" else -unit
        bound = self._problem.lower if side == "min" else self._problem.upper
        is_hard = (np.abs(bound - x)[variables] < _CLEAR_ROOM) & ~np.isin(variables, model.held)
        if soft := model.slacks.get(f"{name}_{side}"):
            is_hard[soft.positions] = False
            yield from self._limit_rows(f"{name}_{side}", soft.positions, slope)
        yield np.flatnonzero(is_hard), self._first_bound[side] + variables[is_hard], slope
        if "power_factor" in model.equalities and name != "vm" and column != "pmax":
            # The limits of a dispatchable load also set its power factor.
            tied, p, q = tied_loads(self._network.generators)
            other, sign = (model.qg[tied], -1) if name == "pg" else (model.pg[tied], 1)
            factor = sign * unit / np.hypot(p, q)
            yield tied, self._places("power_factor"), factor * x[other]
            yield tied, other, factor * self._multipliers("power_factor")

    def _limit_rows(self, name: str, chosen: Indices, slope: Any, ends: int = 1) -> Entries:
        is_near = self._rows[self._problem.rows[name]].reshape(ends, -1) > -_CLEAR_ROOM
        yield chosen, self._places(name).reshape(ends, -1), slope * is_near

    def _places(self, name: str) -> Indices:
        span = self._problem.rows[name]
        return self._model.size + np.arange(span.start, span.stop)

    def _balances(self, reactive: bool) -> Indices:
        return self._places("balance").reshape(len(self._model.va), -1)[:, int(reactive)]

    def _multipliers(self, name: str) -> Vector:
        return self._solution._multipliers.of_rows(name)
