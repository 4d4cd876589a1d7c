"""A solution or a schedule under PyPSA's names, and with its signs."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from powerflow_models.output.pandapower_tables import branch_ends
from powerflow_models.results.base import Results
from powerflow_models.results.schedule import ScheduleResults
from powerflow_models.results.table import Table

_UNIT = {"p": "pg", "q": "qg"}
_BRANCH = {"p0": "pf", "q0": "qf", "p1": "pt", "q1": "qt"}
_COMPONENTS = {
    "Bus": ("buses", "buses", {"v_mag_pu": "vm", "v_ang": "va", "marginal_price": "lmp"}),
    "Generator": ("generators", "generators", _UNIT),
    "StorageUnit": ("storage_units", "generators", _UNIT),
    "Store": ("stores", "generators", _UNIT),
    "Line": ("lines", "branches", _BRANCH),
    "Transformer": ("transformers", "branches", _BRANCH),
    "Link": ("links", "dc_lines", {"p0": "pf", "p1": "pt"}),
}
"""For each, PyPSA's name for its table, ours, and the headings."""
_FACTORS = {("buses", "va"): np.pi / 180, ("dc_lines", "pt"): -1}

Frames = dict[str, dict[str, Any]]


def result_tables(solution: Results) -> dict[str, Any]:
    tables = {table: getattr(solution, table) for _, table, _ in _COMPONENTS.values()}
    start, end = branch_ends(solution)[2].T
    tables["branches"] = Table(tables["branches"], pf=start.real, pt=end.real)
    found = _frames(tables, lambda table, column: tables[table].get(column), [0])
    return {
        name: pd.DataFrame({heading: frame.iloc[0] for heading, frame in frames.items()})
        for name, frames in found.items()
    }


def schedule_tables(schedule: ScheduleResults) -> dict[str, Any]:
    snapshots = pd.Index(schedule.totals.to_pandas().index, name="snapshot")
    found = _frames(schedule.equipment, lambda *name: schedule.array(".".join(name)), snapshots)
    charge, discharge, energy = (
        schedule.array(f"storage.{column}") for column in ("charge", "discharge", "energy")
    )
    for name, level in (("storage_units", "state_of_charge"), ("stores", "e")):
        if frames := found.get(name):  # a schedule's storage begins with these, in this order
            own = slice(frames["p"].shape[1])
            frames["p"] += (discharge - charge)[:, own]
            frames[level] = pd.DataFrame(energy[:, own], snapshots, frames["p"].columns)
            charge, discharge, energy = (v[:, own.stop :] for v in (charge, discharge, energy))
    return {name: pd.concat(frames, axis=1) for name, frames in found.items()}


def _frames(tables: Mapping[str, Table], values: Callable[[str, str], Any], index: Any) -> Frames:
    if "Bus" not in tables["buses"].get("element", ()):
        raise ValueError("the case did not come from a PyPSA network")
    found: Frames = {}
    for element, (name, table, headings) in _COMPONENTS.items():
        rows = np.flatnonzero(tables[table].get("element", "") == element)
        for heading, column in headings.items() if len(rows) else ():
            if (own := values(table, column)) is not None:
                own = np.atleast_2d(own)[:, rows] * _FACTORS.get((table, column), 1)
                frame = pd.DataFrame(own, index, tables[table]["id"][rows])
                found.setdefault(name, {})[heading] = frame
    return found
