"""What a batch keeps of each bus, unit and branch in each scenario: four bytes a number."""

from collections.abc import Iterable

import numpy as np

from powerflow_models.case import Bus, Case
from powerflow_models.results.base import Results
from powerflow_models.results.table import TimeTable

QUANTITIES = ("buses.lmp", "buses.vm", "generators.pg", "generators.qg", "branches.pf")
WITH_MULTIPLIERS = """buses.va buses.pd buses.qd buses.lmp_q buses.mu_vmax buses.mu_vmin
generators.mu_pmax generators.mu_pmin generators.mu_qmax generators.mu_qmin
branches.mu_sf branches.mu_st branches.mu_angmin branches.mu_angmax"""
_NUMBER = np.dtype("<f4")

Layout = dict[str, list[int]]
"""Each quantity in its stored order, with the bus number or the row (from 1) of each entry."""


def layout_of(case: Case, multipliers: bool) -> Layout:
    owners = {
        "buses": case.bus[:, Bus.NUMBER].astype(np.int64).tolist(),
        "generators": list(range(1, len(case.gen) + 1)),
        "branches": list(range(1, len(case.branch) + 1)),
    }
    names = (*QUANTITIES, *WITH_MULTIPLIERS.split()) if multipliers else QUANTITIES
    return {name: owners[name.partition(".")[0]] for name in names}


def packed(solution: Results, quantities: Iterable[str]) -> bytes:
    columns = (name.split(".") for name in quantities)
    values = np.concatenate([getattr(solution, table)[column] for table, column in columns])
    return values.astype(_NUMBER).tobytes()


def span(layout: Layout, quantity: str) -> tuple[int, int]:
    """Where a quantity's bytes begin, and how many they are."""
    if quantity not in layout:
        raise ValueError(f"the quantity must be one of {', '.join(layout)}, not {quantity!r}")
    before = sum(len(layout[name]) for name in list(layout)[: list(layout).index(quantity)])
    return before * _NUMBER.itemsize, len(layout[quantity]) * _NUMBER.itemsize


def unpacked(layout: Layout, quantity: str, rows: Iterable[tuple[str, bytes | None]]) -> TimeTable:
    """A row a scenario and a column an owner, with NaN where there is no solution."""
    owners = layout[quantity]
    missing, names, data = np.full(len(owners), np.nan, _NUMBER).tobytes(), [], bytearray()
    for name, values in rows:
        names.append(name)
        data += values or missing
    table = np.frombuffer(data, _NUMBER).reshape(len(names), len(owners)).astype(np.float64)
    return TimeTable.of(names, quantity.partition(".")[0], table, owners)
