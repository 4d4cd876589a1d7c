"""A solution as CSV tables that are safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from powerflow_models.io.atomic import atomic_write, check_writable
from powerflow_models.results.base import Results
from powerflow_models.results.table import Table


def safe_cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe. Numbers stay numbers."""
    if isinstance(value, str) and (
        value.lstrip().startswith(tuple("=+-@＝＋－＠")) or value.startswith(("\t", "\r", "\n"))
    ):
        return f"'{value}"
    return value


def csv_bytes(headings: Sequence[str], rows: Iterable[Iterable[Any]]) -> bytes:
    """All text is quoted, so that it stays in one cell where the separator is a semicolon."""
    text = io.StringIO()
    csv.writer(text).writerow(map(safe_cell, headings))
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows(map(safe_cell, row) for row in rows)
    # Excel needs a byte-order mark to read UTF-8, but other readers do better without one.
    content = text.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig", "replace")


def write(solution: Results, path: Path) -> None:
    """The first table goes to `path`, and each other one beside it, as NAME_generators.csv."""
    names = ["buses", "generators", "branches", *["dc_lines"] * bool(len(solution.dc_lines.pf))]
    first, *others = *solution._own_tables, *names
    write_tables(path, getattr(solution, first), {name: getattr(solution, name) for name in others})


def write_tables(path: Path, first: Table, beside: Mapping[str, Table]) -> None:
    tables = {path: first} | {path.with_stem(f"{path.stem}_{n}"): t for n, t in beside.items()}
    for target in tables:
        check_writable(target)
    with ExitStack() as files:  # none replaces its old file until all are written
        for target, table in tables.items():
            content = csv_bytes(list(table), (row.values() for row in table.records()))
            file = files.enter_context(atomic_write(target))
            file.write(content)
            file.flush()
