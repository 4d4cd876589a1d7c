"""A rolling schedule's folder: what it was made from, and each window that is solved."""

import io
import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from nlpipm import Status
from powerflow_models.io import store
from powerflow_models.model.carry_over import WarmStart
from powerflow_models.network.elements import Vector
from powerflow_models.results.schedule_records import Outline, PeriodRelaxation, Window
from powerflow_models.results.table import Table
from powerflow_models.studies.batch_store import packed_start, refusal_to_resume, unpacked_start

FORMAT_VERSION = 1
"""It rises when a table or column is removed or changes its meaning, not when one is added."""
RESULTS = "schedule.sqlite"

_SCHEMA = """
CREATE TABLE IF NOT EXISTS schedule (name TEXT PRIMARY KEY, value);
CREATE TABLE IF NOT EXISTS windows (first INTEGER PRIMARY KEY, stop INTEGER, about TEXT);
CREATE TABLE IF NOT EXISTS arrays (first INTEGER, name TEXT, npy BLOB, PRIMARY KEY (first, name));
"""
_FORMAT = store.Format("schedule", int.from_bytes(b"OPFS"), FORMAT_VERSION, _SCHEMA)
_TYPES = {"name": object, "in_service": bool, "capacity": np.float64, "initial": np.float64}


@contextmanager
def open_folder(folder: Path, create: bool) -> Iterator["ScheduleStore"]:
    if not create and not (folder / RESULTS).exists():
        raise ValueError(f"{folder}: this folder holds no schedule")
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder}: this is a file, but a schedule is saved in a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with (store.writing if create else store.reading)(folder / RESULTS, _FORMAT) as opened:
        yield ScheduleStore(folder, opened)


class ScheduleStore:
    def __init__(self, folder: Path, opened: sqlite3.Connection) -> None:
        self._folder, self._store = folder, opened

    def claim(self, outline: Outline, digests: dict[str, str]) -> None:
        """Begin this schedule, or resume it."""
        if self._store.execute("SELECT count(*) FROM windows").fetchone()[0]:
            if (earlier := json.loads(self._get("input"))) != digests:
                raise refusal_to_resume(self._folder, earlier, digests)
            return
        equipment = {
            name: {heading: column.tolist() for heading, column in table.items()}
            for name, table in outline.equipment.items()
        }
        stored = vars(outline) | {"hours": outline.hours.tolist(), "equipment": equipment}
        self._set("outline", json.dumps(stored))
        self._set("input", json.dumps(digests))

    def outline(self) -> Outline:
        stored = json.loads(self._get("outline"))
        stored["labels"], stored["hours"] = tuple(stored["labels"]), np.array(stored["hours"])
        stored["equipment"] = {
            name: Table({h: np.array(cells, _TYPES.get(h, np.int64)) for h, cells in table.items()})
            for name, table in stored["equipment"].items()
        }
        return Outline(**stored)

    def windows(self) -> list[Window]:
        found = self._store.execute("SELECT first, stop, about FROM windows ORDER BY first")
        return [self._window(*row) for row in found.fetchall()]

    def record(self, window: Window, warm: WarmStart) -> Window:
        """Returns the window with its tables left on disk."""
        names = ("iterations", "gap", "values", "multipliers")
        about = {name: getattr(window, name) for name in names}
        about |= {"status": window.status.value, "columns": list(window.columns)}
        about["violations"] = [asdict(change) for change in window.violations]
        entry = window.periods.start, window.periods.stop, json.dumps(about)
        with self._store as whole:
            whole.execute("BEGIN")
            whole.execute("INSERT INTO windows VALUES (?, ?, ?)", entry)
            for name, values in window.columns.items():
                np.save(npy := io.BytesIO(), values)
                array = entry[0], name, npy.getvalue()
                whole.execute("INSERT INTO arrays VALUES (?, ?, ?)", array)
            self._set("seed", packed_start(warm))
        return self._window(*entry)

    def warm_start(self) -> WarmStart | None:
        """The start of the next window, kept so that a resumed run has the very same one."""
        data = self._get("seed")
        return None if data is None else unpacked_start(data)

    def _window(self, first: int, stop: int, text: str) -> Window:
        about = json.loads(text)
        about["columns"] = _Columns(self._folder.absolute() / RESULTS, first, about["columns"])
        about["violations"] = tuple(PeriodRelaxation(**change) for change in about["violations"])
        return Window(periods=range(first, stop), **about | {"status": Status(about["status"])})

    def _get(self, name: str) -> Any:
        found = self._store.execute("SELECT value FROM schedule WHERE name = ?", (name,)).fetchone()
        return found and found[0]

    def _set(self, name: str, value: str | bytes) -> None:
        self._store.execute("INSERT OR REPLACE INTO schedule VALUES (?, ?)", (name, value))


class _Columns(Mapping[str, Vector]):
    """Read from the file each time, so that a long schedule needs no more memory than a short."""

    def __init__(self, path: Path, first: int, names: list[str]) -> None:
        self._path, self._first, self._names = path, first, names

    def __getitem__(self, name: str) -> Vector:
        if name not in self._names:
            raise KeyError(name)
        if not self._path.exists():
            raise ValueError(f"{self._path}: this file holds the schedule's tables, and is gone")
        with store.reading(self._path, _FORMAT) as opened:
            query = "SELECT npy FROM arrays WHERE first = ? AND name = ?"
            (npy,) = opened.execute(query, (self._first, name)).fetchone()
        return np.load(io.BytesIO(npy), allow_pickle=False)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
