"""The one reader of tables with known headings, such as outages, storage, costs and scenarios."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from difflib import get_close_matches
from functools import cached_property
from itertools import islice, zip_longest
from typing import Any, NamedTuple

from powerflow_models.io.sheets import HEADER_WITHIN, Row, Sheet, open_sheet
from powerflow_models.io.spreadsheet import SEPARATORS, BadCell, Numbers
from powerflow_models.io.units import conversion
from powerflow_models.network.validation import warn

TEXT, WHOLE, SHARE = "text", "whole", "p.u."
NOTES = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_NUMBERED = re.compile(r"[\W_]*(no|nr|num|number|row)?[\W_]*")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # A spreadsheet's #REF! is no comment.


class Field(NamedTuple):
    """A column that a table may have. Case, spaces and punctuation in its heading do not count."""

    name: str
    unit: str = WHOLE
    """`TEXT`, `WHOLE`, `SHARE`, or the unit to convert to, such as "MW", "$/MWh" or "t/MWh"."""
    spellings: tuple[str, ...] = ()
    required: bool = False


class _Column(NamedTuple):
    field: Field
    rank: int
    """The place of the heading among the field's spellings."""
    factor: float | None
    """To the field's unit, or None if the heading gives a unit that does not fit."""


@contextmanager
def open_table(
    source: Any,
    what: str,
    fields: Sequence[Field],
    *,
    ignored: Collection[str] = (),
    strict: bool = True,
) -> Iterator["Table"]:
    """From a .csv or .xlsx file, a DataFrame, a dict of columns or a list of dicts.

    Notes and the `ignored` columns are skipped. Any other unknown column is an error if `strict`,
    and otherwise a warning. In the block, a `BadCell` becomes a `CaseError` that names the source.
    """
    with open_sheet(source, what) as sheet:
        yield Table(sheet, fields, ignored, strict)


class Table:
    """Iterate over it for its records, which are read afresh each time."""

    def __init__(
        self, sheet: Sheet, fields: Sequence[Field], ignored: Collection[str], strict: bool
    ) -> None:
        self.sheet, (self.header_row, self._cells) = find_header(sheet, fields)
        self._last_of_header = self.header_row
        self._join_units(fields)
        self.headings: dict[str, str] = {}
        """Of each field that has a column, as the table spells it."""
        self.columns: dict[str, _Column] = {}
        self._names: dict[int, str] = {}
        self._match(fields, {*map(_squashed, (*NOTES, *ignored)), "unnamed0"}, strict)
        for field in fields:
            if field.required and field.name not in self.columns:
                raise BadCell(self.header_row, f"there is no {field.name} column")

    def __iter__(self) -> Iterator["Record"]:
        for row, cells in self.sheet.rows():
            if row <= self._last_of_header or (_COMMENT.match(cells[0]) and not any(cells[1:])):
                continue
            named = {}
            for at, cell in enumerate(cells):
                if cell and at in self._names:
                    named[self._names[at]] = cell
                elif cell and at and not any(self._cells[at:]):
                    problem = (
                        "the row has more cells than the header; is a separator inside a cell?"
                    )
                    raise BadCell(row, f"{cell!r} is under no heading, so {problem}")
            if cells[0].casefold().rstrip(":") in ("total", "sum"):
                warn(f"{self.sheet.name}, row {row}", f"{cells[0]!r} is read like any other row")
            if named:
                yield Record(self, row, named, len(cells))

    @cached_property
    def numbers(self) -> Numbers:
        numeric = {name for name, column in self.columns.items() if column.field.unit != TEXT}
        cells = ((r.row, cell) for r in self for name, cell in r.cells.items() if name in numeric)
        return Numbers(cells, self.sheet.separator)

    def _join_units(self, fields: Sequence[Field]) -> None:
        """A row of units may stand below the headings."""
        row, below = next((r for r in self.sheet.rows() if r[0] > self.header_row), (0, []))
        pairs = list(zip_longest(self._cells, below, fillvalue=""))
        joined = [f"{name} ({unit})" if unit.strip("-[]()") else name for name, unit in pairs]
        changed = [_column(new, fields) for new in joined if new not in self._cells]
        fits = (c and c.factor and c.field.unit not in (TEXT, WHOLE) for c in changed)
        if below and all(fits) and not any(re.search(r"(?<![\w^])\d", cell) for cell in below):
            self._cells, self._last_of_header = joined, row

    def _match(self, fields: Sequence[Field], ignored: set[str], strict: bool) -> None:
        row, found = self.header_row, [_column(cell, fields) for cell in self._cells]
        unread = [at for at, cell in enumerate(self._cells) if cell and not found[at]]
        for _, at, column in sorted((c.rank, at, c) for at, c in enumerate(found) if c):
            name, cell = column.field.name, self._cells[at]
            if first := self.columns.get(name):
                if strict or first.rank == column.rank:
                    problem = f"{self.headings[name]!r} and {cell!r}"
                    raise BadCell(row, f"there are two columns for {name}: {problem}")
                unread.append(at)
            elif column.factor is None:
                raise BadCell(row, f"the heading {cell!r} has {_wrong_unit(column.field)}")
            else:
                self.columns[name], self.headings[name], self._names[at] = column, cell, name
        known = [field.name for field in fields]
        unknown = [self._cells[at] for at in unread if _squashed(self._cells[at]) not in ignored]
        absent = [f.name for f in fields if f.name not in self.columns and f.unit != TEXT]
        for cell in unknown:
            among, likeness = (known, 0.6) if strict else (absent, 0.8)
            close = get_close_matches(cell.lower(), among, 1, likeness)
            hint = f"did you mean {close[0]}?" if close else f"the columns are {', '.join(known)}"
            if strict or close:
                raise BadCell(row, f"unknown column {cell!r}; {hint}")
        if unknown:
            shown = ", ".join(map(repr, unknown))[:200]
            warn(self.sheet.name, f"these columns are ignored: {shown}; {hint}")


class Record(NamedTuple):
    """One row of a table."""

    table: Table
    row: int
    """As a spreadsheet numbers it."""
    cells: dict[str, str]
    """Those that are not empty, by the name of their field."""
    width: int

    def text(self, name: str) -> str:
        return self.cells.get(name, "")

    def number(self, name: str, default: float | None = None) -> float:
        """In the field's unit. An empty cell is an error unless there is a default."""
        if name not in self.cells:
            if default is None:
                raise BadCell(self.row, f"{name} is empty")
            return default
        cell, (field, _, factor) = self.cells[name], self.table.columns[name]
        value = self.table.numbers.read(self.row, name, cell)
        if not cell.endswith("%"):
            return value if factor == 1 else float(f"{value * (factor or 1):.15g}")
        if field.unit != SHARE:
            raise BadCell(self.row, f"{name} is {cell!r}, but cannot be a percentage")
        return value

    def places(self, name: str, count: int) -> list[int]:
        """From 0, the case's rows that a cell counts from 1, as 3, 3+7 or [3, 7]. 0 is none."""
        cell = self.text(name)
        is_list = cell[:1] + cell[-1:] == "[]"
        parts = cell[1:-1].split(",") if is_list else re.split(r"(?<![eE])\+", cell)
        read = self.table.numbers.read
        values = [read(self.row, name, part.strip()) for part in parts if part.strip()]
        if values == [0]:
            return []
        if "%" in cell or not all(value.is_integer() and 1 <= value <= count for value in values):
            rows = f"the case's {name} rows are 1 to {count}"
            raise BadCell(self.row, f"{name} is {cell!r}, but {rows}; join several with +")
        return [int(value) - 1 for value in values]

    def place(self, name: str, count: int) -> int:
        """From 0, the one row of the case that a cell counts from 1."""
        value = self.number(name)
        if not (value.is_integer() and 1 <= value <= count):
            raise BadCell(self.row, f"there is no {name} {value:.15g}; they run from 1 to {count}")
        return int(value) - 1


def find_header(sheet: Sheet, fields: Sequence[Field]) -> tuple[Sheet, Row]:
    """The separator and the row that give the most known headings. Titles may come before it."""
    best, found = 0, None
    others = SEPARATORS.replace(sheet.separator, "") if isinstance(sheet.content, str) else ""
    for separator in sheet.separator + others:
        split = replace(sheet, separator=separator)
        with suppress(BadCell):  # With the wrong separator, quotation marks need not pair up.
            for row in islice(split.rows(), 1 if sheet.has_header else HEADER_WITHIN):
                columns = filter(None, (_column(cell, fields) for cell in row[1][:200]))
                if (known := len({column.field for column in columns})) > best:
                    best, found = known, (split, row)
    if found is None:
        (first, _), *_ = islice(sheet.rows(), HEADER_WITHIN)  # This raises for an open quote.
        raise NoHeader(first, f"no header was found, such as {','.join(f.name for f in fields)}")
    return found


class NoHeader(BadCell):
    pass


def _column(heading: str, fields: Sequence[Field]) -> _Column | None:
    """A heading is a spelling of a field, and then nothing or a unit."""
    text = unicodedata.normalize("NFKC", heading[:200]).casefold()
    letters = _squashed(text)
    fitting = [
        (len(start), field, rank)
        for field in fields
        for rank, start in enumerate(map(_squashed, (field.name, *field.spellings)))
        if letters.startswith(start)
    ]
    for length, field, rank in sorted(fitting, key=lambda fit: -fit[0]):
        rest = re.sub(rf"^([\W_]*[^\W_]){{{length}}}", "", text).strip()
        is_bracketed = rest.startswith(("(", "["))
        if not rest.strip("()[]-_*:. "):
            return _Column(field, rank, 1.0)
        if field.unit in (TEXT, WHOLE):
            is_remark = is_bracketed and not re.search(r"0|zero|bus|name|index", rest)
            if is_remark or _NUMBERED.fullmatch(rest):
                return _Column(field, rank, 1.0)
        elif is_bracketed or re.search(r"[$€£%/]|(?<![a-z])([kmg](wh?|var)|pu|pct|percent)", rest):
            return _Column(field, rank, conversion(rest, field.unit))
    return None


def _wrong_unit(field: Field) -> str:
    unit = "a share, or in %" if field.unit == SHARE else f"in {field.unit}"
    return f"a unit that is not understood here; {field.name} is {unit}"


def _squashed(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())
