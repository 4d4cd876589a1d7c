"""Read a list of outages: rows of the case's branches and generators, counted from 1."""

import re
import unicodedata
from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any

from powerflow_models.case import Case
from powerflow_models.io.sheets import Row, open_sheet
from powerflow_models.io.spreadsheet import BadCell, Numbers
from powerflow_models.network.outages import Outage

_TABLES = {"branch": "branch", "generator": "gen"}
_HEADINGS = {
    "branch": ("branch", "branches"),
    "generator": ("generator", "generators", "gen", "unit"),
    "name": ("name", "outage", "contingency", "scenario"),
}
_HEADER_WITHIN = 100  # rows


def read_outages(source: Any, case: Case) -> list[Outage]:
    """From a file, a DataFrame, a dict of columns or a list of dicts. `Outage`s pass as they are.

    What stands on one line, or on lines with the same name, is lost at once.
    """
    if isinstance(source, list | tuple) and all(isinstance(each, Outage) for each in source):
        return list(source)
    with open_sheet(source, "outages") as sheet:
        at, columns = _header(sheet.rows)
        records = list(_records(sheet.rows[at], sheet.rows[at + 1 :], columns))
        if not records:
            raise BadCell(sheet.rows[at][0], "there are no outages below the header")
        cells = ((row, record[heading]) for row, record in records for heading in _TABLES)
        numbers = Numbers(cells, sheet.separator)
        found: dict[str | int, Outage] = {}
        for row, record in records:
            branches, units = (_rows(case, numbers, row, heading, record) for heading in _TABLES)
            if not branches and not units:
                raise BadCell(row, "it names no branch and no generator; rows count from 1")
            key = unicodedata.normalize("NFKC", record["name"]).casefold().rstrip(". ") or row
            earlier = found.get(key, Outage(name=record["name"]))
            found[key] = Outage(
                tuple(sorted({*earlier.branches, *branches})),
                tuple(sorted({*earlier.generators, *units})),
                earlier.name,
            )
    return list(found.values())


def _header(rows: list[Row]) -> tuple[int, dict[str, int]]:
    """Titles may come before it. Other columns, such as notes or earlier results, are ignored."""
    for at, (row, cells) in enumerate(rows[:_HEADER_WITHIN]):
        words = [re.sub(r"[^a-z]", "", cell.lower()) for cell in cells]
        columns = {
            heading: words.index(spelt[0])
            for heading, spellings in _HEADINGS.items()
            if (spelt := [word for word in spellings if word in words])
        }
        if not columns.keys() & _TABLES:
            continue
        for place, word in enumerate(words):
            meant = get_close_matches(word, _TABLES, 1, 0.8)
            if meant and columns.get(meant[0]) != place:
                problem = "comes twice" if meant[0] in columns else f"may mean {meant[0]}"
                raise BadCell(row, f"the heading {cells[place]!r} {problem}")
        return at, columns
    raise BadCell(rows[0][0], "no header was found, such as branch,generator")


def _records(
    header: Row, body: list[Row], columns: dict[str, int]
) -> Iterator[tuple[int, dict[str, str]]]:
    for row, cells in body:
        if re.match(r"#(?![A-Z/0]+[!?]?$)", cells[0]) and not any(cells[1:]):  # but not #REF!
            continue
        if any(cells[len(header[1]) :]):
            raise BadCell(row, "it has more cells than the header; join several rows with +")
        given = {name: cells[place] for name, place in columns.items() if place < len(cells)}
        yield row, dict.fromkeys(_HEADINGS, "") | given


def _rows(
    case: Case, numbers: Numbers, row: int, heading: str, record: dict[str, str]
) -> list[int]:
    """A cell holds a row, several as 3+7 or [3, 7], or else nothing or 0."""
    cell, count = record[heading], len(getattr(case, _TABLES[heading]))
    parts = (
        cell[1:-1].split(",") if cell[:1] + cell[-1:] == "[]" else re.split(r"(?<![eE])\+", cell)
    )
    values = [numbers.read(row, heading, part.strip()) for part in parts if part.strip()]
    if values == [0]:
        return []
    for value in values:
        if value != int(value) or not 1 <= value <= count:
            rows = f"the case's {heading} rows are 1 to {count}"
            raise BadCell(row, f"{heading} is {cell!r}, but {rows}; join several with +")
    return [int(value) - 1 for value in values]
