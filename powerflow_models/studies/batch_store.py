"""A batch's folder: the results so far, what they were made from, and the summary."""

import codecs
import json
import os
from collections.abc import Iterable, Iterator
from itertools import islice, takewhile

import numpy as np

from powerflow_models.case import Bus, Case
from powerflow_models.io.atomic import atomic_write
from powerflow_models.network.validation import warn
from powerflow_models.output.csv_files import csv_bytes
from powerflow_models.results.base import Results
from powerflow_models.results.table import Table, TimeTable
from powerflow_models.studies.scenario import CRASHED, Outcome, Row
from powerflow_models.studies.store import Store

SUMMARY, SOLUTIONS = "summary.csv", "solutions"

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
QUANTITIES = ("buses.lmp", "buses.vm", "generators.pg", "generators.qg", "branches.pf")
WITH_MULTIPLIERS = """buses.va buses.pd buses.qd buses.lmp_q buses.mu_vmax buses.mu_vmin
generators.mu_pmax generators.mu_pmin generators.mu_qmax generators.mu_qmin
branches.mu_sf branches.mu_st branches.mu_angmin branches.mu_angmax"""
_NUMBER = np.dtype("<f4")
"""Of a reading, which is what a batch keeps of a bus, unit or branch in a scenario."""

Layout = dict[str, list[int]]
"""Each quantity in its stored order, with the bus number or the row (from 1) of each entry."""


def layout_of(case: Case, multipliers: bool) -> Layout:
    owners = {
        "buses": case.bus[:, Bus.NUMBER].astype(np.int64).tolist(),
        "generators": list(range(1, len(case.gen) + 1)),
        "branches": list(range(1, len(case.branch) + 1)),
    }
    names = (*QUANTITIES, *WITH_MULTIPLIERS.split()) if multipliers else QUANTITIES
    return {name: owners[name.partition(".")[0]] for name in names}


def packed(solution: Results, quantities: Iterable[str]) -> bytes:
    columns = (name.split(".") for name in quantities)
    values = np.concatenate([getattr(solution, table)[column] for table, column in columns])
    return values.astype(_NUMBER).tobytes()


class BatchStore(Store):
    what, file, application, version = "batch", "results.sqlite", int.from_bytes(b"OPFB"), 1
    schema, beside = _SCHEMA, (SUMMARY, SOLUTIONS)

    def claim(self, digests: dict[str, str], layout: Layout, converted: bool) -> list[str]:
        """Begin this batch, or resume it, and say which quantities it keeps. A crash may not
        recur, so those rows are tried again."""
        self._claim(digests, bool(self.counts()), converted)
        if not self.counts():
            self._set("readings", json.dumps(layout) if layout else None)
        if self._database.execute("DELETE FROM results WHERE status = ?", (CRASHED,)).rowcount:
            (self._folder / SUMMARY).unlink(missing_ok=True)
        if (kept := list(json.loads(self._get("readings") or "{}"))) != list(layout):
            remark = "this batch goes on keeping the readings that it began with"
            warn(str(self._folder), f"{remark}: {', '.join(kept) or 'none'}")
        return kept

    @property
    def identity(self) -> str:
        """A name that a resumed run shares, and no other."""
        if not (name := self._get("identity")):
            self._set("identity", name := os.urandom(8).hex())
        return str(name)

    def lacks(self, number: int) -> bool:
        query = "SELECT 1 FROM results WHERE number = ?"
        return not self._database.execute(query, (number,)).fetchone()

    def record(self, outcome: Outcome) -> None:
        """The solution goes first, so that no row is ever without its own."""
        if outcome.solution is not None:
            (self._folder / SOLUTIONS).mkdir(exist_ok=True)
            with atomic_write(self._folder / SOLUTIONS / f"{outcome.row.number}.json") as file:
                file.write(outcome.solution)
        values = [_storable(value) for value in (*outcome.row, outcome.seconds)]
        marks = ", ".join("?" * len(values))
        with self._database as both:
            both.execute("BEGIN")
            both.execute(f"INSERT INTO results ({_COLUMNS}, seconds) VALUES ({marks})", values)
            if outcome.readings is not None:
                entry = outcome.row.number, outcome.readings
                both.execute("INSERT OR REPLACE INTO readings VALUES (?, ?)", entry)

    def quantity(self, name: str) -> Table:
        """A row a scenario and a column an owner, with NaN where there is no solution."""
        if (kept := self._get("readings")) is None:
            raise ValueError(
                f"{self._folder}: this batch kept only its summary; a batch of scenarios keeps "
                "each bus, unit and branch too, unless told not to"
            )
        if name not in (layout := json.loads(kept)):
            raise ValueError(f"the quantity must be one of {', '.join(layout)}, not {name!r}")
        before = sum(len(layout[other]) for other in takewhile(name.__ne__, layout))
        missing = np.full(len(layout[name]), np.nan, _NUMBER).tobytes()
        query = (
            "SELECT scenario, substr(data, ?, ?) FROM results LEFT JOIN readings USING (number) "
            "ORDER BY number"
        )
        span, names, data = (before * _NUMBER.itemsize + 1, len(missing)), [], bytearray()
        for scenario, values in self._database.execute(query, span):
            names.append(scenario)
            data += values or missing
        table = np.frombuffer(data, _NUMBER).reshape(len(names), len(layout[name]))
        return TimeTable.of(names, name.partition(".")[0], table.astype(np.float64), layout[name])

    def counts(self) -> dict[str, int]:
        query = "SELECT status, count(*) AS n FROM results GROUP BY status ORDER BY n DESC, status"
        return dict(self._database.execute(query))

    def rows(self) -> Iterator[Row]:
        query = f"SELECT {_COLUMNS} FROM results ORDER BY number"
        return map(Row._make, self._database.execute(query))

    def table(self) -> Table:
        """A column at a time, which needs a fraction of the memory of all the rows."""
        table = Table()
        for name, kind in Row.__annotations__.items():
            found = self._database.execute(f"SELECT {name} FROM results ORDER BY number")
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


def _storable(value: object) -> object:
    """A file's name need not be valid Unicode."""
    return value.encode(errors="replace").decode() if isinstance(value, str) else value
