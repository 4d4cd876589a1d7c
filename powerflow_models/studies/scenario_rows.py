"""Find the rows and headings of a table of scenarios, and tell it from a time series."""

import csv
import io
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from powerflow_models.errors import CaseError
from powerflow_models.io.decoding import decode
from powerflow_models.io.sheets import Contents, open_sheet
from powerflow_models.io.spreadsheet import BadCell, Header, find_header, rows
from powerflow_models.network.relaxations import listed

MAX_BYTES = 512 * 2**20
"""Ten million rows or more. The text is held in memory while it is checked."""
_USUALLY = 0.6
"""A column filled in more than this share of like rows has gaps where it is empty."""

VALUES = ("load_scale", "pd", "qd", "pmin", "pmax", "qmin", "qmax", "status")
NUMERIC = ("bus", "generator", *VALUES)
_HEADINGS = {name.replace("_", ""): name for name in ("scenario", *NUMERIC, "note")}
_HEADINGS |= dict.fromkeys(("notes", "comment", "comments", "remark", "remarks"), "note")
_HEADINGS |= {"gen": "generator", "description": "note"}
_HEADINGS |= {f"{name}mw": name for name in ("pd", "pmin", "pmax")}
_HEADINGS |= {f"{name}mvar": name for name in ("qd", "qmin", "qmax")}


class ScenarioTable(NamedTuple):
    name: str
    text: str
    header: Header


def scenario_table(source: Any) -> ScenarioTable | None:
    """None unless a column is headed scenario, bus or generator, as none of a time series is."""
    source = read_if_file(source)
    name = source.name if isinstance(source, Contents) else "the scenarios"
    if isinstance(source, list | tuple) and not all(isinstance(row, dict) for row in source):
        return None
    is_text = isinstance(source, Contents) and not source.data.startswith(b"PK\x03\x04")
    text = decode(source.data, name, "a CSV file") if is_text else _as_csv(source, name)
    header = find_header(text, lambda cells: len(set(map(_heading, cells)) - {None}))
    if header and {"scenario", "bus", "generator"} & set(map(_heading, header.cells)):
        return ScenarioTable(name, text, header)
    return None


def read_if_file(source: Any) -> Any:
    """The contents of a file; any other source as it is."""
    if not isinstance(source, str | os.PathLike):
        return source
    path = os.fspath(source)
    with Path(path).expanduser().open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        data = b"" if size > MAX_BYTES else file.read(size or MAX_BYTES + 1)  # a pipe has no size
    if max(size, len(data)) > MAX_BYTES:
        limit = f"the limit of {MAX_BYTES // 2**20} MiB"
        raise CaseError(f"{path}: the file is larger than {limit}; split it into several batches")
    return Contents(path, data)


def _as_csv(source: Any, name: str) -> str:
    writer, written = csv.writer(text := io.StringIO(), lineterminator="\n"), 0
    with open_sheet(source, name) as sheet:
        first = sheet.rows[0][1]
        has_bare_index = hasattr(source, "itertuples") and not first[0]
        for number, cells in sheet.rows:
            writer.writerows([[]] * (number - written - 1) + [cells[has_bare_index:]])
            written = number
    return text.getvalue()


def _heading(cell: str) -> str | None:
    return _HEADINGS.get(re.sub(r"[\s_()\[\]-]", "", cell).lower())


def _checked_headings(header: Header) -> list[str | None]:
    headings = list(map(_heading, header.cells))
    for cell, heading in zip(header.cells, headings, strict=True):
        if cell and heading is None:
            known = ("scenario", *NUMERIC, "note")
            close = get_close_matches(cell.lower(), known, 1)
            hint = f"did you mean {close[0]}?" if close else f"the columns are {', '.join(known)}"
            raise BadCell(header.row, f"unknown column {cell!r}; {hint}")
        if heading not in (None, "note") and headings.count(heading) > 1:
            raise BadCell(header.row, f"there are two columns for {heading}")
    if "scenario" not in headings:
        raise BadCell(header.row, "there is no scenario column, to name each scenario")
    return headings


def records(table: ScenarioTable) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's number, and its cells that are not empty, by heading."""
    _, text, header = table
    headings = _checked_headings(header)
    for row, cells in rows(text, header.separator):
        if row <= header.row:
            if row < header.row and any(
                _heading(c) == "scenario" for c in cells[:1] if any(cells[1:])
            ):
                raise BadCell(header.row, f"this is a second header, after that of row {row}")
            continue
        record = {}
        for column, cell in enumerate(cells):
            if cell and (heading := headings[column] if column < len(headings) else None):
                record[heading] = cell
            elif cell:
                raise BadCell(row, f"{cell!r} is under no heading; is a separator inside a cell?")
        if "\n" in (name := record.get("scenario", "")) and header.separator in name:
            raise BadCell(row, "the name runs into the next rows; is a quotation mark left open?")
        if len(cells) == 1 < len(headings):
            raise BadCell(
                row, f"{cells[0]!r} stands alone; remove it, or add the row's other cells"
            )
        if record.keys() - {"note"}:
            yield row, record


def likely_gaps(table: ScenarioTable) -> str | None:
    """An empty cell changes nothing, which is seldom meant where like rows fill its column."""
    counts: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)

    def rows_by_kind() -> Iterator[tuple[int, dict[str, str], Counter[str]]]:
        for place, (row, record) in enumerate(records(table)):
            if place or len(record.keys() - {"note"}) > 1:  # a bare first row is the base case
                yield row, record, counts[record.get("bus", ""), record.get("generator", "")]

    for _, record, count in rows_by_kind():
        count.update(record.keys())
    gaps = [
        f"{heading} in row {row}"
        for row, record, count in rows_by_kind()
        for heading in VALUES
        if heading not in record and count[heading] > _USUALLY * count["scenario"]
    ]
    if not gaps:
        return None
    return f"empty cells look like gaps, and keep the case's own value: {listed(gaps, 5)}"
