"""A batch's folder: the results so far, what they were made from, and the summary."""

import codecs
import io
import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import numpy as np

from powerflow_models.io import store
from powerflow_models.io.atomic import atomic_write
from powerflow_models.model.carry_over import Block, WarmStart
from powerflow_models.output.csv_files import csv_bytes
from powerflow_models.results.table import Table
from powerflow_models.studies import readings
from powerflow_models.studies.scenario import CRASHED, Outcome, Row

FORMAT_VERSION = 1
"""It rises when a table or column is removed or changes its meaning, not when one is added."""
RESULTS, SUMMARY, SOLUTIONS = "results.sqlite", "summary.csv", "solutions"

_COLUMNS = ", ".join(Row._fields)
_SCHEMA = """
CREATE TABLE IF NOT EXISTS batch (name TEXT PRIMARY KEY, value);
CREATE TABLE IF NOT EXISTS results (
    number INTEGER PRIMARY KEY, scenario TEXT, status TEXT, objective REAL, iterations INTEGER,
    load REAL, generation REAL, losses REAL, vm_min REAL, vm_max REAL, max_loading REAL,
    lmp_min REAL, lmp_max REAL, reason TEXT, seconds REAL
);
CREATE TABLE IF NOT EXISTS readings (number INTEGER PRIMARY KEY, data BLOB);
"""
_FORMAT = store.Format("batch", int.from_bytes(b"OPFB"), FORMAT_VERSION, _SCHEMA)


@contextmanager
def open_batch(folder: Path, create: bool) -> Iterator["BatchStore"]:
    if not (folder / RESULTS).exists():
        if not create:
            raise ValueError(f"{folder}: this folder holds no batch")
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"{folder}: this is a file, but a batch needs a folder")
        if any((folder / name).exists() for name in (SUMMARY, SOLUTIONS)):
            raise ValueError(f"{folder}: a batch would overwrite its {SUMMARY} or {SOLUTIONS}")
        folder.mkdir(parents=True, exist_ok=True)
    with (store.writing if create else store.reading)(folder / RESULTS, _FORMAT) as opened:
        yield BatchStore(folder, opened)


class BatchStore:
    def __init__(self, folder: Path, opened: sqlite3.Connection) -> None:
        self._folder, self._store = folder, opened

    def claim(self, digests: dict[str, str]) -> None:
        """Begin this batch, or resume it. A crash may not recur, so those rows are tried again."""
        earlier = json.loads(self._get("input") or "null")
        if earlier is not None and earlier != digests and self.counts():
            raise refusal_to_resume(self._folder, earlier, digests)
        if earlier != digests:
            self._store.execute("DELETE FROM batch")
            self._set("input", json.dumps(digests))
        if self._store.execute("DELETE FROM results WHERE status = ?", (CRASHED,)).rowcount:
            (self._folder / SUMMARY).unlink(missing_ok=True)

    def backend(self) -> str | None:
        """The back end of the rows that are saved, if there are any."""
        earlier = json.loads(self._get("input") or "{}") if self.counts() else {}
        return earlier.get("the option backend")

    @property
    def identity(self) -> str:
        """A name that a resumed run shares, and no other."""
        if not (name := self._get("identity")):
            self._set("identity", name := os.urandom(8).hex())
        return str(name)

    def warm_start(self) -> WarmStart | None:
        """The start of every scenario, kept so that a resumed run has the very same one."""
        if (data := self._get("seed")) is None:
            return None
        assert isinstance(data, bytes)
        return unpacked_start(data)

    def keep_warm_start(self, warm: WarmStart) -> None:
        self._set("seed", packed_start(warm))

    def lacks(self, number: int) -> bool:
        return not self._one("SELECT count(*) FROM results WHERE number = ?", number)

    def record(self, outcome: Outcome) -> None:
        """The solution goes first, so that no row is ever without its own."""
        if outcome.solution is not None:
            (self._folder / SOLUTIONS).mkdir(exist_ok=True)
            with atomic_write(self._folder / SOLUTIONS / f"{outcome.row.number}.json") as file:
                file.write(outcome.solution)
        values = [_storable(value) for value in (*outcome.row, outcome.seconds)]
        marks = ", ".join("?" * len(values))
        with self._store as both:
            both.execute("BEGIN")
            both.execute(f"INSERT INTO results ({_COLUMNS}, seconds) VALUES ({marks})", values)
            if outcome.readings is not None:
                entry = outcome.row.number, outcome.readings
                both.execute("INSERT OR REPLACE INTO readings VALUES (?, ?)", entry)

    def keep_layout(self, layout: readings.Layout) -> None:
        if self._get("readings") is None:
            self._set("readings", json.dumps(layout))

    def quantity(self, name: str) -> Table:
        if (kept := self._get("readings")) is None:
            raise ValueError(
                f"{self._folder}: this batch kept only its summary; a batch of scenarios keeps "
                "each bus, unit and branch too, unless told not to"
            )
        layout = json.loads(kept)
        first, length = readings.span(layout, name)
        query = (
            "SELECT scenario, substr(data, ?, ?) FROM results LEFT JOIN readings USING (number) "
            "ORDER BY number"
        )
        return readings.unpacked(layout, name, self._store.execute(query, (first + 1, length)))

    def counts(self) -> dict[str, int]:
        query = "SELECT status, count(*) AS n FROM results GROUP BY status ORDER BY n DESC, status"
        return dict(self._store.execute(query))

    def rows(self) -> Iterator[Row]:
        query = f"SELECT {_COLUMNS} FROM results ORDER BY number"
        return map(Row._make, self._store.execute(query))

    def table(self) -> Table:
        """A column at a time, which needs a fraction of the memory of all the rows."""
        table = Table()
        for name, kind in Row.__annotations__.items():
            found = self._store.execute(f"SELECT {name} FROM results ORDER BY number")
            dtype = {int: np.int64, str: object}.get(kind, np.float64)
            table[name] = np.array([value for (value,) in found], dtype)
        return table

    def write_summary(self) -> None:
        rows, header = self.rows(), csv_bytes(Row._fields, [])
        is_ascii = all((row.scenario + row.reason).isascii() for row in self.rows())
        with atomic_write(self._folder / SUMMARY) as file:
            file.write(header if is_ascii else codecs.BOM_UTF8 + header)
            while some := list(islice(rows, 10_000)):
                file.write(csv_bytes(Row._fields, some).partition(header)[2])

    def _one(self, query: str, *parameters: object) -> int:
        return self._store.execute(query, parameters).fetchone()[0]

    def _get(self, name: str) -> str | bytes | None:
        found = self._store.execute("SELECT value FROM batch WHERE name = ?", (name,)).fetchone()
        return found and found[0]

    def _set(self, name: str, value: str | bytes) -> None:
        self._store.execute("INSERT INTO batch VALUES (?, ?)", (name, value))


def refusal_to_resume(folder: Path, earlier: dict[str, str], now: dict[str, str]) -> ValueError:
    name = next(n for n in now | earlier if earlier.get(n) != now.get(n))
    shown = name.startswith(("the option", "the release"))
    before, after = (digests.get(name, "the default") for digests in (earlier, now))
    values = f" ({before} then, {after} now)" if shown else ""
    advice = "undo that, or use another folder"
    return ValueError(f"{folder}: cannot resume, as {name} has changed{values}; {advice}")


def packed_start(warm: WarmStart) -> bytes:
    arrays = {f"values:{name}": block.values for name, block in warm.items()}
    labels = {f"labels:{name}": b.labels for name, b in warm.items() if b.labels is not None}
    np.savez(data := io.BytesIO(), **arrays, **labels)  # type: ignore[arg-type]
    return data.getvalue()


def unpacked_start(data: bytes) -> WarmStart:
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        names = [key.removeprefix("values:") for key in arrays if key.startswith("values:")]
        return {n: Block(arrays.get(f"labels:{n}"), arrays[f"values:{n}"]) for n in names}


def _storable(value: object) -> object:
    """A file's name need not be valid Unicode."""
    return value.encode(errors="replace").decode() if isinstance(value, str) else value
