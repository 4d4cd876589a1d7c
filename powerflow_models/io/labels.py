"""Finds equipment by what its source calls it: an element and an index, or an identifier."""

from collections import defaultdict

import numpy as np

from powerflow_models.case import Bus, Case, Gen
from powerflow_models.network.elements import Indices
from powerflow_models.network.validation import BusDirectory, Rows

Place = tuple[str, int]
"""The name of a table, and a row in it from 0. The rows of "load" are those of `load_parts`."""


def labelled(case: Case, *tables: str) -> dict[tuple[str, str], list[Place]]:
    """By the element in lower case and the index or id. Three windings have three rows."""
    found = defaultdict(list)
    for table in tables:
        indices = np.ravel(case.fields.get(f"{table}_index", ()))
        keys = [f"{index:.0f}" for index in indices] or case.fields.get(f"{table}_id", ())
        elements = case.fields.get(f"{table}_element", ())
        for row, (element, key) in enumerate(zip(elements, keys, strict=False)):
            found[str(element).casefold(), str(key)].append((table, row))
    return dict(found)


def units_at(case: Case, bus: float) -> Indices:
    """The rows of gen that a bus stands for. Static generators count only if there is no other."""
    rows = np.flatnonzero(case.gen[:, Gen.BUS] == bus).tolist()
    return np.array([row for row in rows if not is_static(case, row)] or rows, np.intp)


def is_static(case: Case, row: int) -> bool:
    """Whether a row of gen is pandapower's static generator or storage, at a fixed power."""
    elements = case.fields.get("gen_element", [])[row : row + 1]
    return list(elements) in (["sgen"], ["storage"]) and is_fixed(case, row)


def is_fixed(case: Case, row: int) -> bool:
    return bool(np.ptp(case.gen[row, [Gen.PMIN, Gen.PMAX]]) < 1e-6)


def live_rows(case: Case) -> Indices:
    """For each bus its own row, or that of the bus which a closed switch joins it to."""
    rows = np.arange(len(case.bus))
    if fused := Rows.of_field(case, "fused_buses"):
        directory = BusDirectory(Rows.of(case, "bus", case.bus))
        rows[directory.rows_of(fused, 0)] = directory.rows_of(fused, 1)
    return rows


def is_fused(case: Case, row: int) -> bool:
    return bool(np.isin(case.bus[row, Bus.NUMBER], case.fields.get("fused_buses", ())))
