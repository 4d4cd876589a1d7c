"""Find the header and the columns of a time series, below any title."""

import re
from contextlib import suppress
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from powerflow_models.io.sheets import HEADER_WITHIN, Row, Sheet, kept
from powerflow_models.io.spreadsheet import SWITCHES, BadCell, Numbers
from powerflow_models.io.table import NOTES
from powerflow_models.network.elements import Vector

ROLES = {  # the first that a heading has a word of
    "note": " ".join((*NOTES, "weekday")),
    "length": "duration length hours minutes",
    "hour": "hour hr he h",
    "period": "period step timestep interval t snapshot scenario",
    "end": "end",
    "time": "time timestamp datetime date start utc",
    "year": "year",
    "month": "month",
    "day": "day",
    "minute": "minute",
    "index": "index id",
}
ROLE_OF = {word: role for role, words in ROLES.items() for word in words.split()}
_NUMBER = re.compile(r"[-+(\u2212]?[\d.,'\s]*\d[.,]?([eE][-+]?\d+)?\s?[%)]?")
_DOTTED_DATE = re.compile(r"\d+\. ?\d\d?\. ?\d+\.?")
_MOMENT = re.compile(
    r"\d[:h]\d\d|\d[-/.]\w+[-/.]\d|\d.*\b\d{4}$|^(19|20)\d\d[-/](0\d|1[0-2])$"
    r"|^(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*\W+(19|20)\d\d$"
)
_UNIT = re.compile(r"[(\[]?([kmg]?wh?|[km]var|p\.?u\.?|%|-|h|utc)?[)\]]?", re.IGNORECASE)
_MISSING = re.compile(r"nan|n/?a|null|none|-?inf|#[a-z/0]+[!?]?", re.IGNORECASE)


class Column(NamedTuple):
    heading: str
    header_row: int
    rows: list[int]
    cells: list[str]
    separator: str

    @property
    def words(self) -> list[str]:
        """Of the heading, in lower case: "LoadScale (bus5)" has load, scale, bus and 5."""
        heading = re.sub(r"^Unnamed: \d+$|(?<=\d)\.0$|(?<=\b[pP])\.", "", self.heading)
        heading = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading)
        return re.findall(r"[^\W\d_]+|\d+|%", heading.lower())

    @property
    def numbers(self) -> Vector:
        return numbers_of([self])[0]

    def refusal(self, problem: str) -> BadCell:
        return BadCell(self.header_row, f"the column {self.heading!r} {problem}")


def is_number(cell: str) -> bool:
    return len(cell) < 50 and bool(_NUMBER.fullmatch(cell)) and not _DOTTED_DATE.fullmatch(cell)


def is_moment(cell: str) -> bool:
    return len(cell) < 80 and bool(_MOMENT.search(cell)) and not is_number(cell)


def columns_of(sheet: Sheet) -> list[Column]:
    """Those that have a heading or a value. A table without a header gets empty headings."""
    every = kept(sheet.rows())
    (header_row, headings), first = (every[0], 1) if sheet.has_header else _header(every)
    body = every[first:]
    if not body:
        raise BadCell(header_row, "there are no periods below the header")
    width = len(headings) or len(body[0][1])
    for row, cells in body:
        for cell in filter(None, cells[width:]):
            raise BadCell(row, f"{cell!r} is under no heading; is a separator inside a cell?")
    rows = [row for row, _ in body]
    table = zip_longest(headings or [""] * width, *(cells for _, cells in body), fillvalue="")
    return [Column(c[0], header_row, rows, list(c[1:]), sheet.separator) for c in table if any(c)]


def numbers_of(columns: list[Column]) -> list[Vector]:
    """They are read together, as one column can show what the decimal mark of another is."""
    for column in columns:
        if "" in column.cells:
            row = column.rows[column.cells.index("")]
            raise BadCell(row, f"{column.heading or 'the value'} is empty, which leaves a gap")
    separator = columns[0].separator
    if separator == "," and not any("_" in "".join(column.cells) for column in columns):
        with suppress(ValueError):  # Plain numbers are read twenty times as fast in bulk.
            if np.isfinite(values := np.array([c.cells for c in columns], np.float64)).all():
                return list(values)
    cells = [list(zip(column.rows, column.cells, strict=True)) for column in columns]
    read = Numbers(chain(*cells), separator).read
    return [
        np.array([read(row, column.heading or "the value", cell) for row, cell in own])
        for column, own in zip(columns, cells, strict=True)
    ]


def _header(rows: list[Row]) -> tuple[Row, int]:
    """The header, and the place of the first period. Bus numbers make a header look like data."""
    at = next((at for at, (_, cells) in enumerate(rows[:HEADER_WITHIN]) if _is_data(cells)), None)
    if at is None:  # Periods with names and whole numbers, as Jan,250, look like such headers.
        numeric = (at for at, (_, cells) in enumerate(rows) if any(map(is_number, cells)))
        at = next((at for at in numeric if at or rows[0][1][0].lower() not in ROLE_OF), 0) or None
    if at is None:
        if len(rows) == 1:
            return rows[0], 1
        raise BadCell(rows[0][0], "no rows of numbers were found, as below time,load_scale")
    cells = rows[at][1]
    at = _first_named(rows, at)
    while at and _lacks_values(rows[at - 1][1], cells):
        at -= 1
    if at and _heads(above := rows[at - 1][1], cells):
        if at > 1 and all(map(_UNIT.fullmatch, above)) and _heads(rows[at - 2][1], cells):
            joined = [
                " ".join(pair).strip() for pair in zip_longest(rows[at - 2][1], above, fillvalue="")
            ]
            return (rows[at - 2][0], joined), at
        return rows[at - 1], at
    number, cells = rows[at]
    filled = [cell for cell in cells if cell]
    below = rows[at + 1][1] if at + 1 < len(rows) else [""]
    counts = cells[0] in ("0", "1") and below[0] == str(int(cells[0]) + 1) and len(filled) == 2
    if filled == ["0"] or (len(cells) > 1 and all(map(str.isdecimal, filled)) and not counts):
        return rows[at], at + 1  # pandas calls a column without a name 0
    return (number, []), at


def _first_named(rows: list[Row], at: int) -> int:
    """Rows like night,1 or night,n/a above a named period are periods too, under a header."""
    cells, first = rows[at][1], at
    if not cells[0] or is_number(cells[0]) or is_moment(cells[0]) or cells[0].lower() in SWITCHES:
        return at
    while first and all(
        is_number(own) or not own or _MISSING.fullmatch(own) or not is_number(other)
        for own, other in zip(rows[first - 1][1], cells, strict=False)
    ):
        first -= 1
    if first < at and rows[first][1][0].lower() in ROLE_OF:
        # This row is a period, as day,1, if a header stands above it. Else it is one, as period,5.
        headers = [n for n, (_, row) in enumerate(rows[:first]) if _names_periods(row, len(cells))]
        return max(headers, default=first) + 1
    return first if first and len(rows[first - 1][1]) >= len(cells) else at


def _names_periods(cells: list[str], width: int) -> bool:
    return len(cells) >= width and cells[0].lower() in ROLE_OF


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if all(map(is_number, filled)) or filled[-1].lower() in SWITCHES.keys() - {"no"}:
        return True
    numbers = [cell for cell in filled if is_number(cell)]
    is_timed = any(map(is_moment, filled[:3])) or is_number(filled[0])
    return bool(numbers) and (is_timed or not all(map(str.isdecimal, numbers)))


def _lacks_values(above: list[str], cells: list[str]) -> bool:
    """Whether a row without numbers is a period like the one in `cells`, rather than a heading."""
    return all(map(_MISSING.fullmatch, filter(None, above))) or any(
        is_moment(one) and is_moment(other) and re.findall(r"\W", one) == re.findall(r"\W", other)
        for one, other in zip(above[:3], cells, strict=False)
    )


def _heads(above: list[str], cells: list[str]) -> bool:
    """A title has one cell, whereas a header covers the values."""
    filled = [at for at, cell in enumerate(cells) if cell]
    return sum(map(bool, above)) > 1 or (filled[-1] < len(above) and bool(above[filled[-1]]))
