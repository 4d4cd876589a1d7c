"""A rolling schedule's folder: what it was made from, and each window that is solved."""

import io
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path

import numpy as np

from nlpipm import Status
from powerflow_models.model.carry_over import WarmStart
from powerflow_models.network.elements import Vector
from powerflow_models.results.schedule_records import Outline, PeriodRelaxation, Window
from powerflow_models.results.table import Table
from powerflow_models.studies.store import Store

_SCHEMA = """
CREATE TABLE IF NOT EXISTS schedule (name TEXT PRIMARY KEY, value);
CREATE TABLE IF NOT EXISTS windows (first INTEGER PRIMARY KEY, stop INTEGER, about TEXT);
CREATE TABLE IF NOT EXISTS arrays (first INTEGER, name TEXT, npy BLOB, PRIMARY KEY (first, name));
"""
_TYPES = {
    "name": object,
    "id": object,
    "element": object,
    "in_service": bool,
    "capacity": np.float64,
    "initial": np.float64,
}


class ScheduleStore(Store):
    what, file, application, version = "schedule", "schedule.sqlite", int.from_bytes(b"OPFS"), 1
    schema = _SCHEMA

    def claim(self, outline: Outline, digests: dict[str, str], converted: bool) -> None:
        """Begin this schedule, or resume it."""
        self._claim(digests, bool(self.windows()), converted)
        equipment = {
            name: {heading: column.tolist() for heading, column in table.items()}
            for name, table in outline.equipment.items()
        }
        stored = vars(outline) | {"hours": outline.hours.tolist(), "equipment": equipment}
        self._set("sources", json.dumps({name: stored.pop(name) for name in ("ramps", "files")}))
        self._set("outline", json.dumps(stored))

    def outline(self) -> Outline:
        stored = json.loads(self._get("outline")) | json.loads(self._get("sources") or "{}")
        stored["labels"], stored["hours"] = tuple(stored["labels"]), np.array(stored["hours"])
        stored["equipment"] = {
            name: Table({h: np.array(cells, _TYPES.get(h, np.int64)) for h, cells in table.items()})
            for name, table in stored["equipment"].items()
        }
        return Outline(**stored)

    def windows(self) -> list[Window]:
        found = self._database.execute("SELECT first, stop, about FROM windows ORDER BY first")
        return [self._window(*row) for row in found.fetchall()]

    def record(self, window: Window, warm: WarmStart) -> Window:
        """Returns the window with its tables left on disk."""
        names = ("iterations", "gap", "values", "multipliers")
        about = {name: getattr(window, name) for name in names}
        about |= {"status": window.status.value, "columns": list(window.columns)}
        about["violations"] = [asdict(change) for change in window.violations]
        entry = window.periods.start, window.periods.stop, json.dumps(about)
        with self._database as whole:
            whole.execute("BEGIN")
            whole.execute("INSERT INTO windows VALUES (?, ?, ?)", entry)
            for name, values in window.columns.items():
                np.save(npy := io.BytesIO(), values)
                array = entry[0], name, npy.getvalue()
                whole.execute("INSERT INTO arrays VALUES (?, ?, ?)", array)
            self.keep_warm_start(warm)
        return self._window(*entry)

    def _window(self, first: int, stop: int, text: str) -> Window:
        about = json.loads(text)
        about["columns"] = _Columns(self._folder.absolute() / self.file, first, about["columns"])
        about["violations"] = tuple(PeriodRelaxation(**change) for change in about["violations"])
        return Window(periods=range(first, stop), **about | {"status": Status(about["status"])})


class _Columns(Mapping[str, Vector]):
    """Read from the file each time, so that a long schedule needs no more memory than a short."""

    def __init__(self, path: Path, first: int, names: list[str]) -> None:
        self._path, self._first, self._names = path, first, names

    def __getitem__(self, name: str) -> Vector:
        if name not in self._names:
            raise KeyError(name)
        if not self._path.exists():
            raise ValueError(f"{self._path}: this file holds the schedule's tables, and is gone")
        with ScheduleStore.open(self._path.parent, create=False) as saved:
            query = "SELECT npy FROM arrays WHERE first = ? AND name = ?"
            (npy,) = saved._database.execute(query, (self._first, name)).fetchone()
        return np.load(io.BytesIO(npy), allow_pickle=False)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
