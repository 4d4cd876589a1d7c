"""From a case's tables to the validated, in-service, per-unit network."""

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np

from powerflow_models.case import Branch, Bus, BusType, Case, Cost, CostModel, DcLine, Gen
from powerflow_models.network import validation
from powerflow_models.network.elements import (
    Branches,
    Buses,
    Complex,
    Costs,
    DcLines,
    Generators,
    Indices,
    Network,
    Vector,
)
from powerflow_models.network.validation import BusDirectory, Rows

_RADIANS = math.pi / 180
_UNLIMITED_RATING = 1e10  # MATPOWER's threshold, in MVA
_CONVEXITY_TOLERANCE = 1e-4  # relative; published curves have slopes that dip by round-off

_NO_INDICES = np.empty(0, dtype=np.intp)
_NO_VALUES = np.empty(0)
_EMPTY: dict[str, Any] = {
    field.name: _NO_INDICES if field.type is Indices else _NO_VALUES for field in fields(DcLines)
}
_NO_DC_LINES = DcLines(**_EMPTY)


def build_network(case: Case, *, dc_lines: bool = True, costs: bool = True) -> Network:
    """Validate a case and convert what is in service. The result shares no memory with the case.

    `dc_lines=False` leaves the DC lines out, and `costs=False` the cost tables, unchecked.
    """
    validation.refuse_unmodelled_equipment(case)
    if isinstance(own := case.fields.get("snapshots"), dict) and len(own.get("hours", ())) > 1:
        remark = "the first snapshot is taken; load_case(network, snapshot=...) picks another"
        validation.warn(validation.place_of(case), remark)
    base = validation.checked_base(case)
    layout = _Layout(Rows.of(case, "bus", case.bus))
    generators = _generators(case, layout, base)
    branches = _branches(case, layout, base)
    lines = _dc_lines(case, layout, base) if dc_lines and case.dcline is not None else _NO_DC_LINES
    active, reactive = _generator_costs(case, generators, base) if costs else (None, None)
    buses = _buses(layout, generators, branches, base)
    return Network(
        base_mva=base,
        buses=buses,
        generators=_with_remote_control(generators, layout, buses.island),
        branches=branches,
        dc_lines=lines,
        active_costs=active,
        reactive_costs=reactive,
        dc_line_costs=_dc_line_costs(case, lines, base) if costs and len(lines) else None,
        flow_limit=validation.convention(case, "flow_limit"),
    )


class _Layout:
    """The buses in service, and the equipment in service at them."""

    def __init__(self, buses: Rows) -> None:
        self.directory = BusDirectory(buses)
        self.buses = buses.take((buses.columns[Bus.TYPE] != 4).nonzero()[0])
        validation.check_buses(self.buses)
        self._has_isolated, self._position = len(self.buses) < len(buses), buses.index
        if self._has_isolated:
            self._position = np.full(len(buses), -1)
            self._position[self.buses.index] = np.arange(len(self.buses))

    def positions(self, equipment: Rows, column: int) -> Indices:
        """Of the buses that a column names, with -1 for one out of service."""
        return self._position[self.directory.rows_of(equipment, column)]

    def in_service(self, equipment: Rows, status: int, *ends: int) -> tuple[Rows, list[Indices]]:
        """The rows in service, and for each end the positions of its buses."""
        switch = equipment.columns[status]
        if not equipment.is_finite:
            equipment.require(switch == switch, "the status is {}", switch)
        # MATPOWER takes a negative status as off for a unit, but as on for a branch.
        live = switch != 0 if equipment.name == "branch" else switch > 0
        buses = [self.positions(equipment, end) for end in ends]
        for bus in buses if self._has_isolated else ():
            live &= bus >= 0
        chosen = live.nonzero()[0]
        return equipment.take(chosen), [bus[chosen] for bus in buses]


def _by_bus(layout: _Layout, field: str, width: int) -> Vector | None:
    """A field whose rows are a bus and its values, as one row for each bus in service."""
    rows = Rows.of_field(layout.buses.case, field)
    if rows is None:
        return None
    rows.require_finite(*range(1, 1 + width))
    values, bus = np.zeros((len(layout.buses), width)), layout.positions(rows, 0)
    np.add.at(values, bus[bus >= 0], rows.columns[1 : 1 + width, bus >= 0].T)
    return values


def _by_unit(units: Rows, field: str, column: int = 0) -> Vector:
    """A column of a field whose rows each name a unit. It is 0 for a unit without a row."""
    values = np.zeros(len(units.table))
    if rows := Rows.of_field(units.case, field):
        rows.require_finite(column)
        rows.require(rows.columns[column] >= 0, "{} cannot be below 0", rows.columns[column])
        values[rows.rows_in(0, "gen")] = rows.columns[column]
    return values[units.index]


def _with_remote_control(units: Generators, layout: _Layout, island: Indices) -> Generators:
    """A unit holds its own bus at Vg if the remote one is out of service or in another island."""
    if not (rows := Rows.of_field(layout.buses.case, "remote_control")):
        return units
    rows.require_finite(2, 3)
    rows.require((rows.columns[2:4] > 0).all(axis=0), "Vs and share must be above 0")
    place = np.full(len(rows.case.gen), -1)
    place[rows.rows_in(0, "gen")] = np.arange(len(rows))
    at = place[units.rows]
    bus, (setpoint, share) = layout.positions(rows, 1)[at], rows.columns[2:4, at]
    listed = (at >= 0) & (bus >= 0) & (island[bus] == island[units.bus])
    remote = listed & (bus != units.bus)
    return replace(
        units,
        regulated_bus=np.where(remote, bus, units.bus),
        vm_setpoint=np.where(remote, setpoint, units.vm_setpoint),
        q_share=np.where(listed, share, units.q_share),
    )


def _buses(layout: _Layout, generators: Generators, branches: Branches, base: float) -> Buses:
    rows, column = layout.buses, layout.buses.columns
    kind = column[Bus.TYPE]
    has_unit = np.zeros(len(rows), dtype=bool)
    has_unit[generators.bus[~generators.fixed_q]] = True
    island = islands(len(rows), branches.from_bus, branches.to_bus)
    if fused := Rows.of_field(rows.case, "fused_buses"):
        loads = rows.table[layout.directory.rows_of(fused, 0), Bus.PD : Bus.QD + 1]
        problem = "a closed switch joins bus {} to bus {}, which must have the load of both"
        fused.require(~loads.any(axis=1), problem, *fused.columns[:2])
    iron = _by_bus(layout, "iron_losses", 1)
    return Buses(
        rows=rows.index,
        number=column[Bus.NUMBER].astype(np.int64),
        load=_complex(column[Bus.PD] / base, column[Bus.QD] / base),
        load_shares=_by_bus(layout, "load_shares", 4),
        iron_losses=None if iron is None else iron[:, 0] / base,
        shunt=_complex(column[Bus.GS] / base, column[Bus.BS] / base),
        vm=column[Bus.VM],
        va=column[Bus.VA] * _RADIANS,
        vm_min=column[Bus.VMIN],
        vm_max=column[Bus.VMAX],
        regulated=has_unit & (kind != BusType.PQ.value),
        island=island,
        references=_references((kind == BusType.REFERENCE.value).nonzero()[0], island, generators),
    )


def islands(count: int, first: Indices, second: Indices) -> Indices:
    """Number the connected components in the order of their first bus.

    A vectorised union-find: SciPy's graph routines cost more to import and call than this to run.
    """
    root = np.arange(count)
    while len(first):
        np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
        while np.count_nonzero((above := root[root]) != root):
            root = above[above]
        first, second = root[first], root[second]
        apart = first != second
        first, second = first[apart], second[apart]
    if not np.count_nonzero(root):
        return root
    return ((root == np.arange(count)).cumsum() - 1)[root]


def _references(declared: Indices, island: Indices, generators: Generators) -> Indices:
    """An island without a reference gets the bus of its largest unit, or else its first bus."""
    if len(declared) and not np.count_nonzero(island):
        return declared
    covered = np.zeros(island.max() + 1, dtype=bool)
    covered[island[declared]] = True
    if covered.all():
        return declared
    by_size = generators.bus[np.argsort(-generators.p_max, kind="stable")]
    candidates = np.concatenate([by_size, np.arange(len(island))])
    _, best = np.unique(island[candidates], return_index=True)
    return np.sort(np.concatenate([declared, candidates[best[~covered]]]))


def _generators(case: Case, layout: _Layout, base: float) -> Generators:
    rows, (bus,) = layout.in_service(Rows.of(case, "gen", case.gen), Gen.STATUS, Gen.BUS)
    validation.check_generators(rows)
    power = rows.columns / base
    return Generators(
        rows=rows.index,
        bus=bus,
        pg=power[Gen.PG],
        qg=power[Gen.QG],
        regulated_bus=bus,
        vm_setpoint=rows.columns[Gen.VG],
        q_share=np.ones(len(bus)),
        fixed_q=_by_unit(rows, "fixed_q_units") > 0,
        external=_by_unit(rows, "external_grids") > 0,
        slack_weight=_by_unit(rows, "slack_weights", 1),
        p_min=power[Gen.PMIN],
        p_max=power[Gen.PMAX],
        q_min=power[Gen.QMIN],
        q_max=power[Gen.QMAX],
        capability=power[Gen.PC1 : Gen.QC2MAX + 1].T,
    )


def _branches(case: Case, layout: _Layout, base: float) -> Branches:
    rows, (from_bus, to_bus) = layout.in_service(
        Rows.of(case, "branch", case.branch), Branch.STATUS, Branch.FROM_BUS, Branch.TO_BUS
    )
    validation.check_branches(rows)
    column = rows.columns
    ratio, shift, rating = column[Branch.TAP], column[Branch.SHIFT], column[Branch.RATE_A]
    tap = np.where(ratio == 0, 1.0, ratio).astype(np.complex128)
    shifters = shift.nonzero()[0]
    if len(shifters):
        tap[shifters] *= np.exp(1j * _RADIANS * shift[shifters])
    low, high = column[Branch.ANGMIN], column[Branch.ANGMAX]
    unset = (low == 0) & (high == 0)
    return Branches(
        rows=rows.index,
        from_bus=from_bus,
        to_bus=to_bus,
        series=1 / _complex(column[Branch.R], column[Branch.X]),
        charging=column[Branch.B],
        tap=tap,
        rating=np.where((rating == 0) | (rating >= _UNLIMITED_RATING), np.inf, rating / base),
        angle_min=np.where(unset | (low <= -360), -np.inf, low * _RADIANS),
        angle_max=np.where(unset | (high >= 360), np.inf, high * _RADIANS),
    )


def _dc_lines(case: Case, layout: _Layout, base: float) -> DcLines:
    rows, (from_bus, to_bus) = layout.in_service(
        Rows.of(case, "dcline", case.dcline), DcLine.STATUS, DcLine.FROM_BUS, DcLine.TO_BUS
    )
    validation.check_dc_lines(rows)
    power = rows.columns / base
    return DcLines(
        rows=rows.index,
        from_bus=from_bus,
        to_bus=to_bus,
        pf=power[DcLine.PF],
        vm_from=rows.columns[DcLine.VF],
        vm_to=rows.columns[DcLine.VT],
        p_min=power[DcLine.PMIN],
        p_max=power[DcLine.PMAX],
        qf_min=power[DcLine.QMINF],
        qf_max=power[DcLine.QMAXF],
        qt_min=power[DcLine.QMINT],
        qt_max=power[DcLine.QMAXT],
        fixed_loss=power[DcLine.LOSS0],
        loss_factor=rows.columns[DcLine.LOSS1],
    )


def _generator_costs(
    case: Case, generators: Generators, base: float
) -> tuple[Costs | None, Costs | None]:
    if case.gencost is None:
        return None, None
    rows, units = Rows.of(case, "gencost", case.gencost), len(case.gen)
    if len(rows) not in (units, 2 * units):
        validation.refuse(
            case,
            "gencost",
            f"gencost has {len(rows)} rows, but {units} generators need {units}, "
            f"or {2 * units} with reactive costs",
        )
    active = _costs(rows.take(generators.rows), base)
    if len(rows) == units:
        return active, None
    return active, _costs(rows.take(units + generators.rows), base)


def _dc_line_costs(case: Case, lines: DcLines, base: float) -> Costs | None:
    table = case.fields.get("dclinecost")
    if table is None or case.dcline is None or getattr(table, "size", None) == 0:
        return None
    rows = Rows.of(case, "dclinecost", table)
    if len(rows) != len(case.dcline):
        problem = f"dclinecost has {len(rows)} rows, but dcline has {len(case.dcline)}"
        validation.refuse(case, "dclinecost", problem)
    return _costs(rows.take(lines.rows), base)


def _costs(rows: Rows, base: float) -> Costs:
    model, count = rows.columns[Cost.MODEL], rows.columns[Cost.COUNT]
    data = rows.columns[Cost.DATA :]
    piecewise = model == CostModel.PIECEWISE_LINEAR.value
    known = piecewise | (model == CostModel.POLYNOMIAL.value)
    rows.require(known, "the model is {}, not 1 (piecewise linear) or 2 (polynomial)", model)
    rows.require(np.floor(np.abs(count)) == count, "n is {}, not a whole number from 0", count)
    needed = np.where(piecewise, 2 * count, count)
    problem = f"n is {{}}, which needs {{}} values after it, but the row has {len(data)}"
    rows.require(needed <= len(data), problem, count, needed)
    if not rows.is_finite:
        data = np.where(np.arange(len(data))[:, None] < needed, data, 0)
        rows.require(np.isfinite(data).all(axis=0), "the cost holds {}", data.sum(axis=0))

    terms = np.where(piecewise, 0, count).astype(np.intp)
    polynomial = _polynomials(data, terms, base)
    rows.require(np.isfinite(polynomial).all(axis=1), "n is {}, too high a degree", count)
    owner, slope, intercept = _NO_INDICES, _NO_VALUES, _NO_VALUES
    if np.count_nonzero(piecewise):
        owner, slope, intercept = _segments(rows, data, piecewise.nonzero()[0])
    return Costs(
        polynomial=polynomial,
        segment_owner=owner,
        segment_slope=slope * base,
        segment_intercept=intercept,
    )


def _polynomials(data: Vector, terms: Indices, base: float) -> Vector:
    """Coefficients by ascending power of the per-unit quantity, in at least three columns."""
    powers = np.arange(max(3, terms.max(initial=0)))
    if not len(data):
        return np.zeros((len(terms), len(powers)))
    place = terms[:, None] - 1 - powers
    coefficients = data[np.maximum(place, 0), np.arange(len(terms))[:, None]]
    with np.errstate(over="ignore", invalid="ignore"):  # the caller refuses what overflows
        return np.where(place >= 0, coefficients * base**powers, 0.0)


def _segments(rows: Rows, data: Vector, units: Indices) -> tuple[Indices, Vector, Vector]:
    """The owner, slope per MW and intercept of each piece of these units' curves."""
    points = rows.columns[Cost.COUNT, units]
    problem = "a piecewise-linear cost needs at least 2 points, but n is {}"
    rows.take(units).require(points >= 2, problem, points)
    which, piece = (np.arange(len(data) // 2) < points[:, None] - 1).nonzero()
    corners = np.array([data[2 * piece + offset, units[which]] for offset in range(4)])
    # A repeated point adds no piece. A curve that is one point is a constant: a level piece.
    kept = (corners[:2] != corners[2:]).any(axis=0)
    constant = (np.bincount(which, kept)[which] == 0) & (piece == 0)
    corners[2, constant] += 1
    owner, (x0, y0, x1, y1) = units[which[kept | constant]], corners[:, kept | constant]
    pieces = Rows(rows.case, rows.name, rows.table, rows.index[owner], rows.columns[:, owner])
    pieces.require(x1 > x0, "the points of a cost must increase, but {} follows {}", x1, x0)
    with np.errstate(over="ignore", invalid="ignore"):
        slope = (y1 - y0) / (x1 - x0)
        intercept = y0 - slope * x0
    pieces.require(np.isfinite(intercept), "the cost is vertical at {}", x0)
    before = np.where(np.diff(owner, prepend=-1) > 0, slope, np.roll(slope, 1))
    convex = slope >= before - _CONVEXITY_TOLERANCE * np.maximum(1, np.abs(before))
    problem = "the piecewise-linear cost is not convex: at {} its slope falls from {} to {}"
    pieces.require(convex, problem, x0, before, slope)
    return owner, slope, intercept


def _complex(real: Vector, imaginary: Vector) -> Complex:
    value = real.astype(np.complex128)
    value.imag = imaginary
    return value
