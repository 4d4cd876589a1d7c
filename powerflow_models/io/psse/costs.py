"""The costs of a RAW file's generators, from a table beside it."""

import re
from pathlib import Path

import numpy as np

from powerflow_models.case import Case, Cost, CostModel, Gen, Table
from powerflow_models.errors import CaseError
from powerflow_models.io.spreadsheet import BadCell
from powerflow_models.io.table import TEXT, Field, Record, open_table
from powerflow_models.network.validation import warn

_ENDINGS = ("_costs.csv", ".costs.csv", "_costs.xlsx")
_TERMS = (
    Field("quadratic", "$/MW^2h", ("c2",)),
    Field("linear", "$/MWh", ("c1",)),
    Field("constant", "$/h", ("c0",)),
)
_FIELDS = (Field("bus", required=True), Field("id", TEXT, ("gen id", "unit id")), *_TERMS)


def table_beside(raw: Path) -> Path | None:
    found = [path for end in _ENDINGS if (path := raw.with_name(raw.stem + end)).is_file()]
    if len(found) > 1:
        raise CaseError(f"{raw}: both {found[0].name} and {found[1].name} give costs; keep one")
    return found[0] if found else None


def read_costs(path: Path, case: Case) -> Table:
    """The `gencost` table."""
    with open_table(path, "the costs", _FIELDS, strict=False) as table:
        terms = {term.name for term in _TERMS} & table.columns.keys()
        if not terms:
            raise BadCell(table.header_row, "there is no quadratic, linear or constant column")
        if gap := next((record.row for record in table if terms - record.cells.keys()), None):
            warn(f"{path}, row {gap}", "an empty cost is taken as 0, here and in any later row")
        return _gencost(list(table), str(path), case)


def _gencost(records: list[Record], path: str, case: Case) -> Table:
    units = list(zip(case.gen[:, Gen.BUS].tolist(), case.fields.get("gen_id", []), strict=True))
    by_key: dict[tuple[float, str], list[int]] = {}
    for unit, (bus, label) in enumerate(units):
        for key in ((bus, _plain_id(label)), (bus, "")):
            by_key.setdefault(key, []).append(unit)
    table = np.zeros((len(units), Cost.DATA + len(_TERMS)))
    for record in records:
        row, bus, label = record.row, record.number("bus"), record.text("id")
        if not (chosen := by_key.get((bus, _plain_id(label)))):
            raise BadCell(row, f"there is no generator {label!r} at bus {bus:.15g}")
        if table[chosen, Cost.MODEL].any():
            raise BadCell(row, f"a generator at bus {bus:.15g} already has a cost")
        terms = [record.number(term.name, 0.0) for term in _TERMS]
        table[chosen] = [CostModel.POLYNOMIAL, 0, 0, len(terms), *terms]
    missing = np.flatnonzero((table[:, Cost.MODEL] == 0) & (case.gen[:, Gen.STATUS] > 0))
    if len(missing):
        bus, label = units[missing[0]]
        others = f", nor for {len(missing) - 1} more" if len(missing) > 1 else ""
        raise CaseError(
            f"{path}: there is no cost for generator {label!r} at bus {bus:.0f}{others}"
        )
    table[:, Cost.MODEL] = CostModel.POLYNOMIAL
    return table


def _plain_id(label: str) -> str:
    """Spreadsheets turn 01 into 1, and pandas turns 1 into 1.0."""
    return re.sub(r"^0(?=[0-9])|\.0+$", "", label.strip("' ").upper())
