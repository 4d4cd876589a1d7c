"""Make scenarios of a table: each row changes one bus or generator, or scales every load."""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import groupby
from typing import Any

from powerflow_models.case import Bus, Case, Gen
from powerflow_models.io.labels import units_at
from powerflow_models.io.sheets import open_sheet
from powerflow_models.io.spreadsheet import SWITCHES, BadCell
from powerflow_models.io.table import (
    SHARE,
    TEXT,
    WHOLE,
    Field,
    NoHeader,
    Record,
    Table,
    find_header,
)
from powerflow_models.network.relaxations import listed
from powerflow_models.network.validation import warn
from powerflow_models.studies.digests import digest
from powerflow_models.studies.scenario import Change, Scenario

MAX_BYTES = 512 * 2**20
"""Ten million rows or more. The text is held in memory while it is checked."""
_USUALLY = 0.6
"""A column filled in more than this share of like rows has gaps where it is empty."""

_KEYS = (
    Field("scenario", TEXT, required=True),
    Field("bus"),
    Field("generator", spellings=("gen",)),
)
_VALUES = {"load_scale": SHARE, "pd": "MW", "qd": "MVAr", "pmin": "MW", "pmax": "MW"}
_VALUES |= {"qmin": "MVAr", "qmax": "MVAr", "status": WHOLE}
_FIELDS = (*_KEYS, *map(Field, _VALUES, _VALUES.values()))
_LOADS = {"pd": Bus.PD, "qd": Bus.QD}
_UNITS = {
    "pmin": Gen.PMIN,
    "pmax": Gen.PMAX,
    "qmin": Gen.QMIN,
    "qmax": Gen.QMAX,
    "status": Gen.STATUS,
}
_EVERY_BUS = -1

_SCHEMA = """
CREATE TABLE scenario (number INTEGER PRIMARY KEY, name TEXT UNIQUE);
CREATE TABLE cell (
    number INTEGER, sets INTEGER, heading TEXT, place INTEGER, value REAL, row INTEGER,
    PRIMARY KEY (number, sets, heading, place)
) WITHOUT ROWID;
"""


def is_scenario_table(source: Any) -> bool:
    """Whether a column is headed scenario, bus or generator, as none of a time series is."""
    if isinstance(source, list | tuple) and not all(isinstance(row, dict) for row in source):
        return False
    with open_sheet(source, "the scenarios", is_long=True) as sheet:
        try:
            return bool(find_header(sheet, _KEYS))
        except NoHeader:
            return False


class ScenarioFile:
    """Checks the whole file at once. The scenarios wait in a temporary database, not in memory."""

    def __init__(self, source: Any, case: Case) -> None:
        self._case = case
        self._bus_rows = {bus: row for row, bus in enumerate(case.bus[:, Bus.NUMBER].tolist())}
        self._units_at = cache(partial(units_at, case))
        self._store = sqlite3.connect("")
        self._store.executescript(_SCHEMA)
        try:
            with open_sheet(source, "the scenarios", is_long=True) as sheet:
                table = Table(sheet, _FIELDS, (), strict=True)
                self.total = self._read(table)
                self._refuse_crossed_limits()
        except BaseException:
            self.close()
            raise
        if gaps := _likely_gaps(table):
            remark = "empty cells look like gaps, and keep the case's own value"
            warn(sheet.name, f"{remark}: {listed(gaps, 5)}")
        # Of the meaning, so that saving the file again in another form does not change it.
        self.digest = digest(ascii(scenario) for scenario in self.scenarios(lambda _: True))

    def scenarios(self, wanted: Callable[[int], bool]) -> Iterator[Scenario]:
        """In order of first mention. Within one, scales apply before values are set."""
        found = self._store.execute(
            "SELECT scenario.number, name, heading, place, value FROM scenario "
            "LEFT JOIN cell USING (number) ORDER BY scenario.number, sets, heading, place"
        )
        for (number, name), cells in groupby(found, lambda cell: cell[:2]):
            if wanted(number):
                changes = (change for cell in cells if cell[2] for change in _changes(*cell[2:]))
                yield Scenario(number, name, tuple(changes))

    def close(self) -> None:
        self._store.close()

    def _read(self, table: Table) -> int:
        total = 0
        for record in table:
            row, name = record.row, record.text("scenario")
            if record.width == 1 < len(table.columns):
                raise BadCell(
                    row, f"{name!r} stands alone; remove it, or add the row's other cells"
                )
            if not name:
                raise BadCell(row, "the scenario has no name; repeat it on each of its rows")
            known = self._store.execute("SELECT number FROM scenario WHERE name = ?", (name,))
            if (found := known.fetchone()) is None:
                found = (total := total + 1,)
                self._store.execute("INSERT INTO scenario VALUES (?, ?)", (total, name))
            values = {h: _value(record, h) for h in record.cells if h != "scenario"}
            for heading, place in self._places(record, values).items():
                self._add(row, name, (found[0], heading != "load_scale", heading, place), values)
        if not total:
            raise BadCell(table.header_row, "there are no scenarios below the header")
        return total

    def _refuse_crossed_limits(self) -> None:
        """Only the case's own Pmin gives way, to a lower pmax."""
        found = self._store.execute(
            f"SELECT number, place, heading, value, row FROM cell WHERE heading IN {tuple(_UNITS)} "
            "ORDER BY number, place"
        )
        for (_, unit), group in groupby(found, lambda cell: cell[:2]):
            given = {heading: (value, row) for _, _, heading, value, row in group}
            now = {
                h: given[h][0] if h in given else self._case.gen[unit, c] for h, c in _UNITS.items()
            }
            for low, high in (("pmin", "pmax"), ("qmin", "qmax")):
                blamed = given.get(low) or (given.get(high) if low == "qmin" else None)
                if blamed and now["status"] > 0 and now[low] > now[high]:
                    problem = f"{low} {now[low]:g} would be above its {high} {now[high]:g}"
                    raise BadCell(blamed[1], f"generator {unit + 1}'s {problem}")

    def _add(
        self, row: int, name: str, key: tuple[int, bool, str, int], values: dict[str, float]
    ) -> None:
        try:
            self._store.execute(
                "INSERT INTO cell VALUES (?, ?, ?, ?, ?, ?)", (*key, values[key[2]], row)
            )
        except sqlite3.IntegrityError:
            query = "SELECT row FROM cell WHERE (number, sets, heading, place) = (?, ?, ?, ?)"
            (first,) = self._store.execute(query, key).fetchone()
            raise BadCell(row, f"row {first} already gives this {key[2]} for {name!r}") from None

    def _places(self, record: Record, values: dict[str, float]) -> dict[str, int]:
        """The row of the case's table that each value is for."""
        row, bus, unit = record.row, values.get("bus"), values.get("generator")
        if bus is not None and bus not in self._bus_rows:
            raise BadCell(row, f"{self._case.name} has no bus {bus:.15g}")
        if unit is not None:
            home = self._case.gen[record.place("generator", len(self._case.gen)), Gen.BUS]
            if bus not in (None, home):
                raise BadCell(row, f"generator {unit:g} is at bus {home:.15g}, not {bus:.15g}")
        places = {}
        for heading in filter(values.__contains__, _VALUES):
            if heading in _UNITS:
                places[heading] = int(unit) - 1 if unit else self._only_unit(row, heading, bus)
            elif bus is not None:
                places[heading] = self._bus_rows[bus]
            elif heading == "load_scale" and unit is None:
                places[heading] = _EVERY_BUS
            else:
                raise BadCell(row, f"{heading} needs a bus")
        return places

    def _only_unit(self, row: int, heading: str, bus: float | None) -> int:
        if bus is None:
            raise BadCell(row, f"{heading} needs a generator, or the bus of one")
        units = self._units_at(bus).tolist()
        if not units:
            raise BadCell(row, f"there is no generator at bus {bus:.15g} for {heading}")
        if len(units) > 1:
            problem = f"bus {bus:.15g} has generators {listed([u + 1 for u in units], 8, ', ')}"
            raise BadCell(row, f"{problem}, so {heading} is ambiguous; add a generator column")
        return units[0]


def _likely_gaps(table: Table) -> list[str]:
    """An empty cell changes nothing, which is seldom meant where like rows fill its column."""
    counts: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)

    def rows_by_kind() -> Iterator[tuple[Record, Counter[str]]]:
        for place, record in enumerate(table):
            if place or len(record.cells) > 1:  # A bare first row is the base case.
                yield record, counts[record.text("bus"), record.text("generator")]

    for record, count in rows_by_kind():
        count.update(record.cells.keys())
    return [
        f"{heading} in row {record.row}"
        for record, count in rows_by_kind()
        for heading in _VALUES
        if heading not in record.cells and count[heading] > _USUALLY * count["scenario"]
    ]


def _value(record: Record, heading: str) -> float:
    row, cell = record.row, record.text(heading)
    if heading == "status" and cell.lower() in SWITCHES:
        return SWITCHES[cell.lower()]
    value = record.number(heading)
    if heading == "status" and value not in (0, 1):
        raise BadCell(row, f"status is {cell!r}, not 1 (in service) or 0")
    if heading == "load_scale" and value < 0:
        raise BadCell(row, f"load_scale is {cell!r}, but it multiplies the load: 0.95 is 5% less")
    return value


def _changes(heading: str, place: int, value: float) -> list[Change]:
    if heading == "load_scale":
        row = None if place == _EVERY_BUS else place
        return [Change("bus", row, column.value, value, True) for column in _LOADS.values()]
    if heading in _LOADS:
        return [Change("bus", place, _LOADS[heading].value, value)]
    return [Change("gen", place, _UNITS[heading].value, value)]
