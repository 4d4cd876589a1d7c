"""Lines, transformers and boundary lines.

Each is an ideal transformer at side 1, and then an impedance with an admittance at either end.
"""

from typing import Any

import numpy as np

from powerflow_models.case import Branch, Bus
from powerflow_models.io.assembly import BASE_MVA
from powerflow_models.io.fields import JUMPER_REACTANCE, LEAST_IMPEDANCE
from powerflow_models.io.powsybl.grid import Grid, labels
from powerflow_models.network.elements import Indices, Vector

_FLOW_LIMITS = {"CURRENT": "current", "APPARENT_POWER": "apparent", "ACTIVE_POWER": "active"}
_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE", "": "NONE"}


def add_branches(grid: Grid) -> Indices:
    """Returns the bus at the boundary of each unpaired boundary line."""
    branches = _Branches(grid)
    lines = grid.table("lines", "bus1_id", "bus2_id")
    shunts = lines.g1 + 1j * lines.b1, lines.g2 + 1j * lines.b2
    ends = [_end(grid, lines, side) for side in "12"]
    branches.add(lines, "LINE", "12", ends, lines.r + 1j * lines.x, shunts)

    pairs = grid.table("2_windings_transformers", "bus1_id", "bus2_id")
    ends = [_end(grid, pairs, side) for side in "12"]
    branches.add(pairs, "TWO_WINDINGS_TRANSFORMER", "12", ends, *_winding(pairs, ""))

    triples = grid.table("3_windings_transformers", "bus1_id", "bus2_id", "bus3_id")
    star = grid.add_buses(triples, triples.rated_u0, "STAR")
    for side in "123":
        ends = [_end(grid, triples, side), star]
        branches.add(triples, "THREE_WINDINGS_TRANSFORMER", side, ends, *_winding(triples, side))

    halves = grid.table("boundary_lines", "bus_id")
    near, owner = _end(grid, halves, ""), halves.tie_line_id.where(halves.paired, halves.index)
    _, first, point = np.unique(owner.to_numpy(str), return_index=True, return_inverse=True)
    points = halves.set_axis(owner).iloc[first]
    far = grid.add_buses(points, grid.kv(near[first]), "BOUNDARY")[point]
    shunts = halves.g + 1j * halves.b, 0 * halves.g
    branches.add(halves, "BOUNDARY_LINE", [""], [near, far], halves.r + 1j * halves.x, shunts)
    grid.add_to_buses(
        far, Bus.PD, *(halves[load].where(~halves.paired, 0) for load in ("p0", "q0"))
    )
    return far[~halves.paired.to_numpy(bool)]


def _end(grid: Grid, table: Any, side: str) -> Indices:
    """An open end gets a bus of its own, since the branch still draws its charging current."""
    rows = grid.rows(table[f"bus{side}_id"])
    kv = grid.levels.nominal_v[table[f"voltage_level{side}_id"][rows < 0]]
    rows[rows < 0] = grid.add_buses(table[rows < 0], kv, "OPEN_END")
    return rows


def _winding(table: Any, side: str) -> tuple[Any, ...]:
    r, x, g, b = (table[f"{part}{side}_at_current_tap"] for part in "rxgb")
    return r + 1j * x, (g + 1j * b, 0 * g), table[f"rho{side}"], table[f"alpha{side}"]


class _Branches:
    def __init__(self, grid: Grid) -> None:
        self._grid, limits = grid, grid.table("loading_limits").reset_index()
        self._limits = limits = limits[(limits.value > 0) & (limits.value < 1e30)]
        if len(limits):
            kind = limits.type.mode()[0]
            grid.case.fields["flow_limit"] = _FLOW_LIMITS[kind]
            others = limits[limits.type != kind].drop_duplicates("element_id")
            remark = f"limits of another kind are taken as ones on {kind.lower().replace('_', ' ')}"
            grid.warn(others.set_index("element_id"), np.ones(len(others)), remark)

    def add(
        self,
        table: Any,
        element: str,
        sides: Any,
        ends: list[Indices],
        impedance: Any,
        shunts: tuple[Any, Any],
        ratio: Any = None,
        shift: Any = 0.0,
    ) -> None:
        grid, kv = self._grid, self._grid.kv(np.array(ends))
        ohms, tap = kv[1] ** 2 / BASE_MVA, kv[1] / kv[0] / np.asarray(1 if ratio is None else ratio)
        z, y = np.asarray(impedance, complex) / ohms, np.array(shunts, complex) * ohms
        remark = f"a branch without impedance gets {JUMPER_REACTANCE:g} p.u."
        grid.warn(table, is_jumper := np.abs(z) < LEAST_IMPEDANCE, remark)
        z[is_jumper] = 1j * JUMPER_REACTANCE
        grid.warn(table, is_loop := ends[0] == ends[1], "a branch within one bus is switched off")
        y *= ~is_loop
        common = np.median([*y.imag, np.zeros(len(z))], axis=0)
        lasting, brief = (self._rating(table, sides, kv, kind) for kind in (True, False))
        columns = {
            Branch.FROM_BUS: ends[0] + 1,
            Branch.TO_BUS: ends[1] + 1,
            Branch.R: z.real,
            Branch.X: z.imag,
            Branch.B: 2 * common,
            Branch.RATE_A: np.nan_to_num(lasting),
            Branch.RATE_C: np.nan_to_num(brief),
            Branch.TAP: np.where((tap == 1) & (ratio is None), 0, tap),
            Branch.SHIFT: -shift,
            Branch.STATUS: ~is_loop,
        }
        grid.case.add("branch", len(table), columns, **labels(table, element))
        grid.case.add_end_shunts(np.array(ends), (y - 1j * common) / [tap**2, tap**0])

    def _rating(self, table: Any, sides: Any, kv: Vector, permanent: bool) -> Vector:
        """The least in MVA. A side without a temporary limit has only its permanent one."""
        limits, found = self._limits, []
        for side, voltage in zip(sides, kv, strict=False):
            own = limits[(limits.side == _SIDES[side]) & limits.element_id.isin(table.index)]
            at = table.index.get_indexer(own.element_id)
            mva = own.value * np.where(own.type == "CURRENT", np.sqrt(3) * voltage[at] / 1e3, 1)
            lasting, brief = (
                mva[chosen].groupby(own.element_id).min().reindex(table.index)
                for chosen in (own.acceptable_duration < 0, own.acceptable_duration > 0)
            )
            found.append(lasting if permanent else np.fmax(lasting, brief))
        return np.asarray(np.fmin.reduce(np.array(found, np.float64)))
