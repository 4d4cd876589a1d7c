"""A solution as CSV tables that are safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from powerflow_models.io.atomic import atomic_write, check_writable
from powerflow_models.results.base import Results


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
    """The buses go to `path`, and each other table beside it, as NAME_generators.csv."""
    others = ["generators", "branches", *["dc_lines"] * bool(len(solution.dc_lines.pf))]
    targets = {"buses": path} | {name: path.with_stem(f"{path.stem}_{name}") for name in others}
    for target in targets.values():
        check_writable(target)
    with ExitStack() as files:  # none replaces its old file until all are written
        for name, target in targets.items():
            table = getattr(solution, name)
            content = csv_bytes(list(table), (row.values() for row in table.records()))
            file = files.enter_context(atomic_write(target))
            file.write(content)
            file.flush()
