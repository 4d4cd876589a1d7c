"""Columns for single elements: a load among those of its bus, or a unit of fixed output."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from powerflow_models.case import Bus, Case, Gen
from powerflow_models.io.labels import is_fixed, is_fused, is_static, labelled, live_rows
from powerflow_models.io.series.layout import Column
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.network.validation import BusDirectory, Rows

LOADS = {"load": [0, 1], "load_p": [0], "load_q": [1]}
"""The kinds whose rows are those of `load_parts`, and which of P and Q each changes."""
OUTPUTS = {"output": [Gen.PG, Gen.PMIN, Gen.PMAX], "output_q": [Gen.QG, Gen.QMIN, Gen.QMAX]}
_ELEMENTS = {"load", "sgen", "storage", "gen"}
_WORDS = {"p", "q", "mw", "mvar", "kw", "max", "scaling", "scale", "factor", "pu", "%", "percent"}


Found = tuple[str, Indices, float]
"""A kind of target, its rows, and the factor from the column's values to the case's."""


class Elements:
    """Those of a case, by the headings that name them."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._places = labelled(case, "gen", "load") if "gen_index" in case.fields else {}

    def named_by(self, column: Column) -> Found | None:
        """As in "sgen 3" or "load 0 q_mvar". Without pandapower's own heading, "gen 3" is a row."""
        words, heading = set(column.words), re.sub(r"[ .-]", "_", column.heading.casefold())
        numbers, elements = [w for w in column.words if w.isdecimal()], words & _ELEMENTS
        if not self._places or len(numbers) != 1 or len(elements) != 1:
            return None
        element, is_own = min(elements), any(w in heading for w in ("p_mw", "q_mvar", "scaling"))
        if words - _WORDS != {element, *numbers} or (element == "gen" and not is_own):
            return None
        if not (places := self._places.get((element, str(int(numbers[0]))))):
            raise column.refusal(f"names no {element} in service; write bus 5 for a bus")
        (table, row), reactive = places[0], bool(words & {"q", "mvar"})
        scaling = np.ravel(self._case.fields.get(f"{table}_scaling", ()))
        factor = scaling[row] if is_own and len(scaling) and "max" not in words else 1.0
        if "scaling" in words:
            factor = 1 / factor if factor else 1.0
        elif element == "storage" and not words & {"scale", "factor", "pu", "%", "percent"}:
            factor = -factor
        if table == "load" and "max" not in words:
            kind = "load_q" if reactive else "load_p" if "p_mw" in heading else "load"
        elif table == "gen" and is_fixed(self._case, row) and not (reactive and element == "gen"):
            kind = "output_q" if reactive else "output"
        elif element.endswith("gen") and not reactive:
            kind = "generator"
        else:
            raise column.refusal(f"cannot apply, as the optimisation decides it for {element}s")
        return kind, np.array([row]), factor

    def refined(self, kind: str, rows: Indices, column: Column) -> Found:
        """A bus that a closed switch joins to another stands for its own loads alone."""
        case = self._case
        if kind in ("bus", "reactive") and is_fused(case, rows[0]):
            buses = np.reshape(case.fields.get("load_parts", ()), (-1, 3))[:, 0]
            if len(own := np.flatnonzero(buses == case.bus[rows[0], Bus.NUMBER])):
                return "load" if kind == "bus" else "load_q", own, 1.0
            raise column.refusal("is for a bus with no load of its own, behind a closed switch")
        return "output" if kind == "generator" and is_static(case, rows[0]) else kind, rows, 1.0


def base_of(kind: str, rows: Indices, case: Case) -> float:
    if kind in OUTPUTS:
        return float(case.gen[rows, OUTPUTS[kind][0]].sum())
    return float(case.fields["load_parts"][rows, 1 + LOADS[kind][0]].sum())


def set_elements(now: Case, case: Case, targets: Sequence[Any], period: int) -> None:
    """Changes `now`. Each load has first followed whatever was done to the whole of its bus."""
    for kind, rows, values, is_factor in (t for t in targets if t.kind in OUTPUTS):
        base = base_of(kind, rows, case) if is_factor else 1.0
        now.gen[rows[:, None], OUTPUTS[kind]] = values[period] * base
    if not (loads := [target for target in targets if target.kind in LOADS]):
        return
    table = Rows.of(case, "load_parts", case.fields["load_parts"])
    at = live_rows(case)[BusDirectory(Rows.of(case, "bus", case.bus)).rows_of(table, 0)]
    given, drawn = table.table[:, 1:3], now.bus[:, Bus.PD : Bus.QD + 1]
    whole = case.bus[at, Bus.PD : Bus.QD + 1]
    before: Vector = given * np.divide(drawn[at], whole, out=np.ones(whole.shape), where=whole != 0)
    parts = before.copy()
    for kind, rows, values, is_factor in loads:
        chosen = np.ix_(rows, LOADS[kind])
        if is_factor:
            parts[chosen] *= values[period]
        elif base := base_of(kind, rows, case):
            parts[chosen] = given[chosen] * values[period] / base
        else:
            parts[rows, LOADS[kind][0]] = values[period] / len(rows)
    np.add.at(drawn, at, parts - before)


def steady_storage(case: Case, targets: Sequence[Any]) -> list[str]:
    """Remarks on the storage that runs at a fixed power."""
    moving = case.gen[:, Gen.PG] != 0
    moving[[target.rows[0] for target in targets if target.kind == "output"]] = True
    moving &= case.gen[:, Gen.PMIN] == case.gen[:, Gen.PMAX]
    return [
        f"storage {index} is not controllable, so it keeps to its power whatever energy it holds"
        for (element, index), [(_, row), *_] in labelled(case, "gen").items()
        if element == "storage" and moving[row]
    ]
