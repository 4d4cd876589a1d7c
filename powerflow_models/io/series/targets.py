"""What each column of values stands for: whose load or availability, in MW or as a factor."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from powerflow_models.case import Bus, Case, Gen
from powerflow_models.io.labels import labelled, units_at
from powerflow_models.io.series.elements import LOADS, OUTPUTS, Elements, base_of
from powerflow_models.io.series.layout import Column, numbers_of
from powerflow_models.io.spreadsheet import SWITCHES, BadCell
from powerflow_models.io.units import conversion
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.network.relaxations import listed
from powerflow_models.network.validation import warn

STATUSES = ("gen_status", "branch_status")
KINDS = ("system", "zone", "area", "bus", "reactive", "generator", *LOADS, *OUTPUTS, *STATUSES)
"""From the widest to the narrowest, which is the order in which they apply."""
_KIND_OF = {"zone": "zone", "area": "area", "region": "area", "bus": "bus", "node": "bus"}
_KIND_OF |= dict.fromkeys(("qd", "q", "reactive", "mvar", "kvar"), "reactive")
_KIND_OF |= dict.fromkeys(("gen", "generator", "unit", "g", "pmax"), "generator")
_SUPPLY = {"availability", "available", "avail", "wind", "solar", "pv", "hydro", "max", "cf"}
_LOAD = {"load", "loads", "demand", "pd", "p", "total", "system", "profile", "value", "at", "of"}
_FACTOR = {"scale", "scaling", "factor", "factors", "multiplier", "pu", "share", "loadscale", "cf"}
_MEGAWATTS = {word: conversion(word, "MW") or 1 for word in ("w", "kw", "mw", "gw", "tw")}
_MEGAWATTS |= {word: conversion(word, "MVAr") or 1 for word in ("kvar", "mvar")}
_OTHER_UNITS = {"wh", "kwh", "mwh", "gwh", "twh", "kva", "mva", "kv"}
_STATUS = re.compile(
    r"(?<![a-z])(status|in.?service|on.?off|online|commit(ment|ted)?)(?![a-z])", re.IGNORECASE
)
_PERCENT = {"%", "percent", "pct"}
_KNOWN = {*_KIND_OF, *_SUPPLY, *_LOAD, *_FACTOR, *_MEGAWATTS, *_PERCENT, "u", "in"}
_NO_LOAD = {"price", "cost", "lmp", "temperature", "pmin", "branch", "line", *_SUPPLY, *_KIND_OF}
_SWITCHED = dict(zip(("gen", "branch"), STATUSES, strict=True))
_COLUMN = {"zone": Bus.ZONE, "area": Bus.AREA, "bus": Bus.NUMBER, "reactive": Bus.NUMBER}
_USUAL_PEAK = (0.2, 3.0)
"""Of a load, as a multiple of the case's. A wider range would leave more files ambiguous."""


class Target(NamedTuple):
    kind: str
    rows: Indices
    """Of the case's generators, branches or `load_parts`, or else of its buses."""
    values: Vector
    is_factor: bool | None

    def base(self, case: Case) -> float:
        """What a factor of 1 comes to."""
        if self.kind in LOADS | OUTPUTS:
            return base_of(self.kind, self.rows, case)
        if self.kind == "generator":
            return float(case.gen[self.rows, Gen.PMAX].sum())
        buses = case.bus[self.rows]
        live = buses[buses[:, Bus.TYPE] != 4] if self.kind in KINDS[:3] else buses
        return float(live[:, Bus.QD if self.kind == "reactive" else Bus.PD].sum())


def targets_of(columns: list[Column], case: Case) -> tuple[Target, ...]:
    names, elements = _names(case, {"bus": "bus", "gen": "generator"}), Elements(case)
    for kind, field in (("generator", "gen_id"), ("load", "load_id"), ("load", "load_name")):
        taken, has_parts = set(names), "load_parts" in case.fields
        for row, name in enumerate(map(_name, case.fields.get(field, ()) if has_parts else ())):
            if name and name not in taken:
                names[name].append((kind, row))
    is_switch = [_STATUS.search(c.heading) and _name(c.heading) not in names for c in columns]
    columns = [_as_digits(c) if switch else c for c, switch in zip(columns, is_switch, strict=True)]
    values, is_alone = numbers_of(columns), sum(not switch for switch in is_switch) == 1
    bare, targets, switched = _bare_kind(columns, values, case), [], _names(case, _SWITCHED)
    for column, given, switch in zip(columns, values, is_switch, strict=True):
        if switch:
            targets.append(_status(column, given, case, switched))
            continue
        numbers, is_factor = _in_units(column, given)
        kind, rows, factor = elements.named_by(column) or elements.refined(
            *_subject(column, case, names, bare, is_alone), column
        )
        targets.append(Target(kind, rows, numbers * factor, is_factor))
    groups: dict[str, list[int]] = defaultdict(list)
    seen: dict[tuple[str, int], str] = {}
    for at, (column, target) in enumerate(zip(columns, targets, strict=True)):
        if (key := (target.kind, int(target.rows[0]))) in seen:
            problem = f"the columns {seen[key]!r} and {column.heading!r} give the same thing"
            raise BadCell(column.header_row, problem)
        seen[key] = column.heading
        if target.is_factor is None:
            groups[target.kind].append(at)
    for members in groups.values():
        is_factor = _are_factors([targets[at] for at in members], columns[members[0]], case)
        for at in members:
            targets[at] = targets[at]._replace(is_factor=is_factor)
        doubtful = [columns[at].heading for at in members if _looks_like_factors(targets[at], case)]
        if doubtful and not is_factor:
            remark = f"{listed(doubtful, 3, ', ')} could be factors, but the other columns are MW"
            warn("the time series", f"{remark}; so is any column whose heading lacks (factor)")
    for column, target in zip(columns, targets, strict=True):
        _check(column, target, case)
    return tuple(targets)


def _name(text: object) -> str:
    return " ".join(str(text).casefold().split())


def _names(case: Case, kinds: dict[str, str]) -> dict[str, list[tuple[str, int]]]:
    found = defaultdict(list)
    for table, kind in kinds.items():
        names = np.array(case.fields.get(f"{table}_name", ()), object, ndmin=1)
        if len(names) == len(getattr(case, table)) > 0:
            for row, name in enumerate(names.reshape(len(names), -1)[:, 0]):
                found[_name(name)].append((kind, row))
    found.pop("", None)  # a blank is no name, and a heading may be blank too
    return found


def _bare_kind(columns: list[Column], values: list[Vector], case: Case) -> str:
    """Headings that are only numbers are buses, unless they are just the case's areas."""
    bare = [at for at, c in enumerate(columns) if len(c.words) == 1 and c.words[0].isdecimal()]
    numbers = {float(columns[at].words[0]) for at in bare}
    loaded = case.bus[case.bus[:, Bus.PD] != 0]
    areas = set(case.bus[:, Bus.AREA])
    if not numbers or not numbers <= areas:
        return "bus"
    if not numbers <= set(case.bus[:, Bus.NUMBER]):
        return "area"
    if not numbers >= set(loaded[:, Bus.AREA]):
        return "bus"
    if not numbers <= set(loaded[:, Bus.NUMBER]):
        return "area"
    peak, fits = sum(values[at] for at in bare).max(), []  # type: ignore[union-attr]
    for kind in ("bus", "area"):
        base = loaded[np.isin(loaded[:, _COLUMN[kind]], list(numbers)), Bus.PD].sum()
        fits += [kind] * bool(_USUAL_PEAK[0] * base <= peak <= _USUAL_PEAK[1] * base)
    if len(fits) != 1:
        first = columns[bare[0]]
        raise first.refusal(f"could be a bus or an area; write bus {first.heading} or area …")
    return fits[0]


def _as_digits(column: Column) -> Column:
    return column._replace(cells=[str(SWITCHES.get(cell.lower(), cell)) for cell in column.cells])


def _status(
    column: Column, values: Vector, case: Case, names: dict[str, list[tuple[str, int]]]
) -> Target:
    for at in np.flatnonzero((values != 0) & (values != 1)):
        problem = f"{column.heading} is {column.cells[at]!r}, not 1 (in service) or 0"
        raise BadCell(column.rows[at], problem)
    name = _name(_STATUS.sub("", column.heading)).strip(" _-.:()[]")
    found, (element, _, index) = names.get(name, []), name.partition(" ")
    # Only with pandapower's own heading is "gen 3" an index, and not a row.
    if "gen_index" in case.fields and (element != "gen" or "in_service" in column.heading):
        if places := labelled(case, "gen", "branch").get((element, index)):
            return Target(_SWITCHED[places[0][0]], np.array([r for _, r in places]), values, False)
        name *= element != "gen"
    if not found and (match := re.fullmatch(r"(g|gen|generator|unit|branch)[\W_]*(\d{1,9})", name)):
        table, row = "branch" if match[1] == "branch" else "gen", int(match[2]) - 1
        if not 0 <= row < (count := len(getattr(case, table))):
            raise column.refusal(f"is for no {table} of the case; their rows are 1 to {count}")
        found = [(_SWITCHED[table], row)]
    if len(found) != 1:
        raise column.refusal("is not understood; write gen 3 status or branch 7 status, by row")
    return Target(found[0][0], np.array([found[0][1]]), values, False)


def _in_units(column: Column, values: Vector) -> tuple[Vector, bool | None]:
    """In MW or as factors, and which of the two if the column says so."""
    words, is_factor = set(column.words), None
    if words & (_FACTOR | _PERCENT) or any(cell.endswith("%") for cell in column.cells):
        is_factor = True
        if words & _PERCENT:
            values = np.where([cell.endswith("%") for cell in column.cells], values, values / 100)
    elif units := words & _MEGAWATTS.keys():
        is_factor, values = False, values * _MEGAWATTS[min(units)]
    return values, is_factor


def _subject(
    column: Column, case: Case, names: dict[str, list[tuple[str, int]]], bare: str, is_alone: bool
) -> tuple[str, Indices]:
    words, every, refuse = set(column.words), np.arange(len(case.bus)), column.refusal
    name = _name(column.heading)
    named = names.get(name) or names.get(name.rpartition(" (")[0], [])
    if named and not name.isdecimal() and (name in names or not words & _OTHER_UNITS):
        if len(named) > 1:
            raise refuse("is the name of several buses or generators; give its number instead")
        return named[0][0], np.array([named[0][1]])
    if words & _OTHER_UNITS:
        raise refuse("is not in a unit of active power; give the mean MW of each period")
    numbers = [float(word) for word in column.words if word.isdecimal()]
    unknown = {word for word in words if not word.isdecimal()} - _KNOWN
    is_unnamed = column.heading == "0" and 0 not in case.bus[:, Bus.NUMBER]
    if not words & _NO_LOAD and (is_alone or not unknown) and (is_unnamed or not numbers):
        return "system", every
    if unknown or len(numbers) != 1:
        raise refuse("is not understood; write load_scale, bus 5, area 2, gen 3 or gen 3 status")

    kinds, number = {_KIND_OF[word] for word in words & _KIND_OF.keys()}, numbers[0]
    kind = max(kinds, key=KINDS.index, default="bus" if len(words) > 1 else bare)
    if kind == "generator" or words & _SUPPLY:
        if "bus" in kinds:
            rows = units_at(case, number)
        elif kinds == {"generator"}:
            rows = np.flatnonzero(np.arange(1, len(case.gen) + 1) == number)
        else:
            raise refuse("could be a generator's row or its bus; add the word gen or bus")
        if len(rows) != 1:
            raise refuse(f"matches {len(rows)} generators; their rows are 1 to {len(case.gen)}")
        return "generator", rows
    if not len(rows := np.flatnonzero(case.bus[:, _COLUMN[kind]] == number)):
        what = "bus" if kind == "reactive" else kind
        raise refuse(f"is for {what} {number:.15g}, which {case.name} does not have")
    return kind, rows


def _are_factors(targets: list[Target], first: Column, case: Case) -> bool:
    """Columns without a unit are read in the one way that comes near the case's own values."""
    sizes, bases = np.abs([t.values for t in targets]), np.abs([t.base(case) for t in targets])
    low, high = _USUAL_PEAK
    if targets[0].kind in ("generator", *OUTPUTS):
        low, high = 0.0, 1.05
        as_power = bool(sizes.max() > high or (bases < 2).all())
    else:
        as_power = bool(low * bases.sum() <= sizes.sum(axis=0).max() <= high * bases.sum())
    as_factors = bool(low <= sizes.max() <= high and bases.any())
    if as_power != as_factors:
        return as_factors
    if not as_power and (sizes.max() <= high or targets[0].kind in KINDS[3:]):
        return bool(sizes.max() <= high and bases.any())
    name = first.heading or "load"
    advice = f"head it {name} (MW), {name} (factor) or {name} (%)"
    raise BadCell(first.header_row, f"the unit of {name!r} is not clear from its size; {advice}")


def _looks_like_factors(target: Target, case: Case) -> bool:
    """Whether its values are about 1, and as MW would be a small part of the case's."""
    peak = np.abs(target.values).max()
    return bool(_USUAL_PEAK[0] <= peak <= min(_USUAL_PEAK[1], 0.1 * abs(target.base(case))))


def _check(column: Column, target: Target, case: Case) -> None:
    name = column.heading or "the value"
    if target.is_factor or target.kind == "generator":
        for at in np.flatnonzero(target.values < 0):
            raise BadCell(column.rows[at], f"{name} is {column.cells[at]!r}, but cannot be below 0")
    base = 1.0 if target.kind in STATUSES else target.base(case)
    if target.is_factor and not np.isfinite(base):
        raise BadCell(column.header_row, f"{name} is a factor of no finite value; give it in MW")
    if not target.is_factor and target.kind in KINDS[:3] and base == 0:
        raise BadCell(column.header_row, f"{name} has no load in the case to share its MW by")
