"""A table as rows of text, from a CSV file, a workbook, a DataFrame or a dict of columns."""

import io
import os
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from powerflow_models.errors import CaseError
from powerflow_models.io.decoding import decode, read_bytes
from powerflow_models.io.libraries import imported, quietly
from powerflow_models.io.limits import reading
from powerflow_models.io.spreadsheet import BadCell, rows

MAX_BYTES = 64 * 2**20
"""Of a file, and of a workbook once decompressed."""
MAX_ROWS, MAX_CELLS = 1_000_000, 10_000_000
HEADER_WITHIN = 100
"""The most rows that titles may take up."""
_LARGEST_FACTOR = 10
"""A bare list of numbers up to this is of load factors. A larger one may be in MW."""

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Sheet:
    name: str
    content: str | list[Row]
    """Text is split only as it is read, so that a long table takes little memory."""
    separator: str = ","
    has_header: bool = False
    """Whether the first row is known to be the header."""
    remark: str = ""
    """What any error adds."""

    def rows(self) -> Iterator[Row]:
        """Those that are not blank, each with the number that a spreadsheet shows beside it."""
        content = self.content
        return rows(content, self.separator) if isinstance(content, str) else iter(content)


@dataclass(frozen=True)
class Contents:
    """A file that has been read already, as a pipe can be only once."""

    name: str
    data: bytes


def read_if_file(source: Any, limit: int | None = None) -> Any:
    """The contents of a file; any other source as it is."""
    if not isinstance(source, str | os.PathLike):
        return source
    path = os.fspath(source)
    return Contents(path, read_bytes(Path(path).expanduser(), path, limit or MAX_BYTES))


@contextmanager
def open_sheet(source: Any, what: str, *, is_long: bool = False) -> Iterator[Sheet]:
    """Within the block, a `BadCell` becomes a `CaseError` that names the source and the row.

    is_long: lifts the limits on the text of a file that has been read already.
    """
    source = read_if_file(source)
    is_file = isinstance(source, Contents)
    shown, remark = source.name if is_file else what, ""
    try:
        if is_file:
            sheet = _of_file(shown, source.data, is_long)
        else:
            sheet = Sheet(shown, kept(_records(source, what)), ",", True)
        if not next(sheet.rows(), None):
            raise CaseError(f"{shown}: the table is empty")
        remark = sheet.remark
        yield sheet
    except BadCell as error:
        raise CaseError(f"{shown}, row {error.row}: {error}{remark}") from None


def _of_file(path: str, data: bytes, is_long: bool) -> Sheet:
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise CaseError(f"{path}: this is an old or encrypted Excel file; save it as .xlsx or .csv")
    text = decode(data, path, "a CSV file")
    if not is_long:
        _check_size(len(data), path)
        if text.count("\n") > MAX_ROWS:
            raise CaseError(f"{path}: the file has more than the limit of {MAX_ROWS:,} rows")
    return Sheet(path, text, _separator(text))


def _check_size(size: int, path: str) -> None:
    if size > MAX_BYTES:
        raise CaseError(f"{path}: the table is larger than the limit of {MAX_BYTES // 2**20} MiB")


def _separator(text: str) -> str:
    """The first that splits most rows. A comma comes last, as it may be a decimal mark."""
    lines = [line for line in text[:1_000_000].split("\n", 200)[:200] if line.strip()]
    for separator in "\t;|":
        if 2 * sum(separator in line for line in lines) > len(lines):
            return separator
    with suppress(BadCell):
        split = [cells for _, cells in islice(rows(text, ","), 200) if len(cells) > 1]
        numbers = [cells for cells in split if re.fullmatch(r"-?\d+,\d+ ?%?", ",".join(cells))]
        headed = split and numbers and split.index(numbers[0]) > 0
        # "0,773" alone on each row is one number, unless a header or a count shows two columns.
        counted = len(numbers) > 2 and set(np.diff([int(cells[0]) for cells in numbers])) == {1}
        if numbers and not headed and not counted and set(map(len, split)) == {2}:
            return ";"
    return ","


def _workbook(data: bytes, path: str) -> Sheet:
    """The first sheet that shows anything."""
    with reading(path), quietly("openpyxl", "this is not a readable .xlsx workbook"):
        openpyxl = imported("openpyxl", "excel")
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()), path)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        with closing(book):
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                shown = ([_shown(cell, book.epoch) for cell in row] for row in sheet.rows)
                if sheet.sheet_state == "visible" and (found := kept(_filled(shown))):
                    remark = f" (of its sheets, only the first, {sheet.title!r}, is read)"
                    return Sheet(path, found, remark=remark * (len(book.worksheets) > 1))
    return Sheet(path, [])


def _records(source: Any, what: str) -> Iterator[Row]:
    if hasattr(source, "to_frame"):  # a pandas Series
        source = source.to_frame("value" if source.name is None else source.name)
    if hasattr(source, "itertuples"):
        header = [name or "" for name in source.index.names] + list(source.columns)
        body = (
            (*row[0], *row[1:]) if isinstance(row[0], tuple) else row
            for row in source.itertuples(name=None)
        )
    elif isinstance(source, Mapping):
        columns = list(map(_column, source.values()))
        if len(set(map(len, columns))) > 1:
            raise CaseError(f"{what}: the columns differ in length")
        header, body = list(source), (row for row in zip(*columns, strict=True))
    elif not isinstance(source, list | tuple | np.ndarray):
        raise CaseError(f"{what} is a path, a DataFrame, a dict or a list, not {source!r}")
    elif len(source) and all(isinstance(row, Mapping) for row in source):
        header = list(dict.fromkeys(name for row in source for name in row))
        body = (tuple(map(row.get, header)) for row in source)
    else:
        are_factors = all(isinstance(v, Real) and float(v) <= _LARGEST_FACTOR for v in source)
        header, body = ["load_scale" if are_factors else "value"], ((value,) for value in source)
    yield 1, [_text(name) for name in header]
    for number, row in enumerate(body, 2):
        yield number, [_text(value) for value in row]


def _filled(records: Iterable[list[str]]) -> Iterator[Row]:
    seen = 0
    for number, cells in enumerate(records, 1):
        if any(cells) or (seen := seen + len(cells) + 1) > MAX_CELLS:  # blanks take time too
            yield number, cells


def _shown(cell: Any, epoch: datetime) -> str:
    """A workbook's cell as its format shows it: 0.2 as 20%, and a day after zero as 24:00."""
    value, style = cell.value, cell.number_format or ""
    if "%" in style and type(value) in (int, float):
        is_scaled = "%" in re.sub(r'"[^"]*"|[\\_*].', "", style)  # A quoted sign is only a label.
        return f"{Decimal(repr(value)).scaleb(2 * is_scaled):f}%"
    if isinstance(value, datetime) and (since := value - epoch).days < 60 and "y" not in style:
        return _text(since - timedelta(epoch.year < 1900))  # Excel counts a 29 February 1900.
    return _text(value)


def _column(values: Any) -> Any:
    """As objects, NumPy's durations in nanoseconds would turn into bare integers."""
    is_duration = isinstance(values, np.ndarray) and values.dtype.kind == "m"
    return np.atleast_1d(values if is_duration else np.array(values, object))


def _text(value: Any) -> str:
    if isinstance(value, np.timedelta64):
        value = value.astype("timedelta64[us]").item()
    if isinstance(value, timedelta) and value == value:
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, tuple | np.ndarray):  # several rows of an outage, as a list shows them
        value = np.array(value, object).tolist()
    text = value.isoformat() if isinstance(value, date | time) else str(value).strip()
    return "" if value is None or text in ("nan", "NaT", "<NA>") else text


def kept(found: Iterable[Row]) -> list[Row]:
    """The rows in a list, within the limits."""
    taken, cells = [], 0
    for row in found:
        if (cells := cells + len(row[1])) > MAX_CELLS or row[0] > MAX_ROWS:
            limits = f"{MAX_ROWS:,} rows and {MAX_CELLS:,} cells"
            raise BadCell(row[0], f"the table goes on beyond the limits of {limits}")
        taken.append(row)
    return taken
