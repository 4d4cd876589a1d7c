"""The costs of a RAW file's generators, from a table beside it."""

import re
from pathlib import Path

import numpy as np

from powerflow_models.case import Case, Cost, CostModel, Gen, Table
from powerflow_models.errors import CaseError
from powerflow_models.io.sheets import Sheet, open_sheet
from powerflow_models.io.spreadsheet import BadCell, Numbers
from powerflow_models.network.validation import warn

Record = tuple[int, dict[str, str]]
"""The number of a row, and its cells by heading."""

_ENDINGS = ("_costs.csv", ".costs.csv", "_costs.xlsx")
_TERMS = ("quadratic", "linear", "constant")
_HEADINGS = {name: name for name in ("bus", "id", *_TERMS)}
_HEADINGS |= dict(zip(("c2", "c1", "c0"), _TERMS, strict=True))


def table_beside(raw: Path) -> Path | None:
    found = [path for end in _ENDINGS if (path := raw.with_name(raw.stem + end)).is_file()]
    if len(found) > 1:
        raise CaseError(f"{raw}: both {found[0].name} and {found[1].name} give costs; keep one")
    return found[0] if found else None


def read_costs(path: Path, case: Case) -> Table:
    """The `gencost` table."""
    with open_sheet(path, "the costs") as sheet:
        return _gencost(_records(sheet, str(path)), sheet.separator, str(path), case)


def _gencost(records: list[Record], separator: str, path: str, case: Case) -> Table:
    cells = ((row, record[name]) for row, record in records for name in _TERMS if name in record)
    numbers = Numbers(cells, separator)
    units = list(zip(case.gen[:, Gen.BUS].tolist(), case.fields.get("gen_id", []), strict=True))
    by_key: dict[tuple[float, str], list[int]] = {}
    for unit, (bus, label) in enumerate(units):
        for key in ((bus, _plain_id(label)), (bus, "")):
            by_key.setdefault(key, []).append(unit)
    table = np.zeros((len(units), Cost.DATA + len(_TERMS)))
    for row, record in records:
        bus, label = numbers.read(row, "bus", record.get("bus", "")), record.get("id", "")
        if not (chosen := by_key.get((bus, _plain_id(label)))):
            raise BadCell(row, f"there is no generator {label!r} at bus {bus:.15g}")
        if table[chosen, Cost.MODEL].any():
            raise BadCell(row, f"a generator at bus {bus:.15g} already has a cost")
        terms = [numbers.read(row, name, record.get(name) or "0") for name in _TERMS]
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


def _records(sheet: Sheet, path: str) -> list[Record]:
    """Titles may come before the headings."""
    at = next((at for at, row in enumerate(sheet.rows) if "bus" in map(_heading, row[1])), 0)
    (first, headings), *body = sheet.rows[at:]
    names = list(map(_heading, headings))
    if "bus" not in names or not set(_TERMS) & set(names):
        raise BadCell(first, f"the headings must be bus, id, and any of {', '.join(_TERMS)}")
    if repeated := [name for name in _HEADINGS if names.count(name) > 1]:
        raise BadCell(first, f"two columns are both {repeated[0]}")
    if unknown := [cell for cell in headings if cell and not _heading(cell)]:
        warn(path, f"these columns are ignored: {', '.join(map(repr, unknown))[:200]}")
    for row, cells in body:
        if any(cells[len(names) :]):
            raise BadCell(row, "there are more cells than headings; is a comma a decimal mark?")
    records = [(row, dict(zip(names, cells, strict=False))) for row, cells in body]
    terms = [name for name in _TERMS if name in names]
    if gaps := [row for row, record in records if not all(map(record.get, terms))]:
        warn(f"{path}, row {gaps[0]}", "an empty cost is taken as 0, here and in any later row")
    return records


def _heading(cell: str) -> str:
    """A unit in brackets may follow the name."""
    return _HEADINGS.get(re.split(r"[(\[]", cell, maxsplit=1)[0].strip().lower(), "")


def _plain_id(label: str) -> str:
    """Spreadsheets turn 01 into 1, and pandas turns 1 into 1.0."""
    return re.sub(r"^0(?=[0-9])|\.0+$", "", label.strip("' ").upper())
