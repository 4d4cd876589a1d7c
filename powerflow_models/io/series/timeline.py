"""The name and length of each period, from whichever columns tell the time."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from powerflow_models.io.series.layout import Column, is_moment, is_number
from powerflow_models.io.series.moments import NO_DATE, compact_moment, moment, serial_moment
from powerflow_models.io.series.spacing import even_steps, spaced
from powerflow_models.io.spreadsheet import BadCell
from powerflow_models.network.elements import Vector

_ROLES = {  # the first that a heading has a word of
    "note": "note notes comment comments remark remarks description weekday",
    "length": "duration length hours minutes",
    "hour": "hour hr he h",
    "period": "period step timestep interval t snapshot scenario",
    "end": "end",
    "time": "time timestamp datetime date start utc",
    "year": "year",
    "month": "month",
    "day": "day",
    "minute": "minute",
    "index": "index id",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
_HOURS_IN = dict.fromkeys(("minute", "minutes", "min"), 1 / 60)
_HOURS_IN |= dict.fromkeys(("seconds", "sec", "s"), 1 / 3600)
_FILLERS = {"of", "in", "ending", "beginning", "number", "no", "local", "stamp", "elapsed"}
_FILLERS |= _HOURS_IN.keys() - _ROLE_OF.keys()
_PERIODS_A_DAY = (48, 96, 144, 288)

ReadNumbers = Callable[[Column], Vector]


class Timeline(NamedTuple):
    labels: list[str]
    hours: Vector


def role_of(column: Column, is_first: bool) -> str | None:
    """What a column says of the time, or None if it holds values."""
    words, first = column.words, column.cells[0]
    roles = {_ROLE_OF.get(word) for word in words if word not in _FILLERS}
    if is_moment(first) and "note" not in roles:
        return "end" if "end" in roles else "length" if "length" in roles else "time"
    if roles and None not in roles:
        role = next(role for role in _ROLES if role in roles)
        return "hour" if role == "length" and _is_elapsed(column) else role
    return "index" if is_first and not words else None


def _is_elapsed(column: Column) -> bool:
    """Whether a column of hours or minutes counts from the start, and so gives no lengths."""
    words, cells = set(column.words), column.cells[:3]
    if words & {"duration", "length"}:
        return False
    if words & {"time", "elapsed"} or cells[0] == "0":
        return True
    steps = (1, 5, 10, 15, 30, 60) if "minutes" in words else (1,)
    return any(cells == [str(step * count) for count in (1, 2, 3)] for step in steps)


def _in_hours(column: Column, numbers: ReadNumbers, usual: float = 1.0) -> Vector:
    """By the unit in the heading, or else the `usual` number of hours."""
    return numbers(column) * next((_HOURS_IN[w] for w in column.words if w in _HOURS_IN), usual)


def timeline(
    found: list[tuple[str, Column]],
    rows: list[int],
    numbers: ReadNumbers,
    hours: float | None,
    day_first: bool | None,
) -> Timeline:
    """`hours` is the length of a period, where the table does not tell it."""
    by_role = {role: column for role, column in reversed(found) if role != "note"}
    for column in by_role.values():
        if "" in column.cells:
            name = column.heading or "the time"
            raise BadCell(rows[column.cells.index("")], f"{name} is empty")
    lengths = _lengths(by_role.pop("length"), numbers) if "length" in by_role else None
    stamps = [column for role, column in found if role == "time"]
    if not stamps and "end" in by_role:
        stamps = [by_role.pop("end")]
    if stamps or {"month", "day"} <= by_role.keys():
        return _dated(stamps, by_role, numbers, lengths, hours, day_first)
    return _counted(by_role, rows, numbers, lengths, hours)


def _lengths(column: Column, numbers: ReadNumbers) -> Vector:
    if all(map(is_number, column.cells)):
        lengths = _in_hours(column, numbers)
    else:
        lengths = np.array([(t - NO_DATE) / timedelta(hours=1) for t in _moments(column, True)])
    for at in np.flatnonzero((lengths <= 0) | (lengths > 1e5)):
        raise BadCell(column.rows[at], f"a period cannot have the length {column.cells[at]!r}")
    return lengths


def _counted(
    by_role: dict[str, Column],
    rows: list[int],
    numbers: ReadNumbers,
    lengths: Vector | None,
    hours: float | None,
) -> Timeline:
    usual = np.full(len(rows), hours or 1.0) if lengths is None else lengths
    role = next((r for r in ("hour", "minute", "period", "day", "index") if r in by_role), None)
    if role is None:
        skips = np.diff(rows)
        for at in np.flatnonzero(skips > skips.min(initial=1_000_000)):
            raise BadCell(rows[at] + 1, "this empty row is a gap; fill it in or remove it")
        return Timeline([str(number) for number in range(1, len(rows) + 1)], usual)
    column = by_role[role]
    if not any(map(is_number, column.cells)):  # periods with names
        first = {name: at for at, name in reversed(list(enumerate(column.cells)))}
        marks = np.array([first[name] for name in column.cells], np.float64)
        even_steps(marks, rows, column.cells, np.ones(len(rows)))
        return Timeline(column.cells, usual)
    labels = column.cells
    if role in ("period", "index") and _HOURS_IN.keys().isdisjoint(column.words):
        even_steps(numbers(column), rows, labels, np.ones(len(rows)))
        return Timeline(labels, usual)
    marks = _in_hours(column, numbers, 24 if role == "day" else 1)
    if role == "hour" and "minute" in by_role:
        marks = marks + numbers(by_role["minute"]) / 60
        labels = [f"{h}:{m:0>2}" for h, m in zip(labels, by_role["minute"].cells, strict=True)]
    if role == "hour":
        days = numbers(by_role["day"]) if "day" in by_role else _midnights(marks)
        marks = marks + 24 * days
        if days.max() > days.min():
            days = days + ("day" not in by_role)
            labels = [f"day {day:g}, {label}" for day, label in zip(days, labels, strict=True)]
    return Timeline(labels, even_steps(marks, rows, labels, lengths) if len(rows) > 1 else usual)


def _midnights(hours: Vector) -> Vector:
    """How many have passed, where the hours of the day begin again."""
    return np.cumsum(np.diff(hours, prepend=hours[0]) <= -12)


def _dated(
    stamps: list[Column],
    by_role: dict[str, Column],
    numbers: ReadNumbers,
    lengths: Vector | None,
    hours: float | None,
    day_first: bool | None,
) -> Timeline:
    column = _stamp(stamps, by_role, numbers)
    if all(map(is_number, column.cells)):
        serial = list(map(compact_moment, column.cells))
        if None in serial:
            serial = list(map(serial_moment, numbers(column).tolist()))
        if None not in serial:
            column = column._replace(cells=list(map(str, serial)))
        elif len(column.cells[0]) != 8:  # as in 20310114
            role = "period" if hours or "time" not in column.words else "hour"
            return _counted({role: column}, column.rows, numbers, lengths, hours)

    def read(order: bool) -> Timeline:
        times = _within_days(_moments(column, order), by_role, numbers, hours)
        given = lengths if lengths is not None or len(times) > 1 else np.array([hours or 1.0])
        if lengths is None and "end" in by_role:
            given = _until(times, by_role["end"], order)
        labels = _labels(times)
        local, steps = spaced(times, column.rows, labels, given)
        return Timeline(labels if local is times else _labels(local, offsets=False), steps)

    if day_first is not None or column.cells[0][:4].isdecimal():
        return read(bool(day_first))
    readings, faults = [], []
    for order in (True, False):
        try:
            readings.append(read(order))
        except BadCell as error:
            faults.append(error)
    if not readings:  # the reading that gets further is the one meant
        raise max(faults, key=lambda error: (not isinstance(error, _NoMoment), error.row))
    for row, cell, one, other in zip(
        column.rows, column.cells, readings[0].labels, readings[-1].labels, strict=True
    ):
        if one != other:
            problem = f"the day and month of {cell!r} could be swapped: {one} or {other}"
            raise BadCell(row, f"{problem}; write year-month-day, or say if the day comes first")
    return readings[0]


def _stamp(stamps: list[Column], by_role: dict[str, Column], numbers: ReadNumbers) -> Column:
    """One column with the date and, if any has it, the time of day."""
    if {"month", "day"} <= by_role.keys() and not any(len(s.cells[0]) > 11 for s in stamps):
        day = by_role["day"]
        years = by_role["year"].cells if "year" in by_role else None
        # Without a year, only the dates themselves show whether it is a leap year.
        pairs = list(zip(by_role["month"].cells, day.cells, strict=True))
        years = years or ["2000" if ("2", "29") in pairs else "2001"] * len(pairs)
        cells = [
            "-".join(part.removesuffix(".0") for part in (year, *pair))
            for year, pair in zip(years, pairs, strict=True)
        ]
        stamps = [day._replace(heading="the date", cells=cells), *stamps]
    dates = [column for column in stamps if ":" not in column.cells[0]]
    clocks = [column for column in stamps if ":" in column.cells[0]]
    whole = [column for column in clocks if _has_date(column.cells[0])]
    bare = [column for column in clocks if column not in whole]
    if not bare or not (dates or whole):
        if len(dates) > 1 and is_number(dates[1].cells[0]):
            by_role.setdefault("hour", dates[1])
        return (whole or bare or dates)[0]
    if whole and not all("00:00:00" in cell for cell in whole[0].cells):
        return whole[0]
    days = [cell.replace("T", " ").removesuffix(" 00:00:00") for cell in (dates or whole)[0].cells]
    return bare[0]._replace(cells=[f"{d} {t}" for d, t in zip(days, bare[0].cells, strict=True)])


def _has_date(text: str) -> bool:
    return len(text.partition(":")[0]) > 4


class _NoMoment(BadCell):
    pass


def _moments(column: Column, day_first: bool) -> list[datetime]:
    times = []
    for row, cell in zip(column.rows, column.cells, strict=True):
        try:
            times.append(moment(cell[:100], day_first))
        except (ValueError, OverflowError):
            raise _NoMoment(row, f"{cell!r} is not a date or a time") from None
    return times


def _within_days(
    times: list[datetime], by_role: dict[str, Column], numbers: ReadNumbers, hours: float | None
) -> list[datetime]:
    """Give bare times their days, and bare dates the hour or period of another column."""
    if times[0].year == NO_DATE.year:
        marks = np.array([time.hour + 24.0 * time.day for time in times])
        shift = 24 * (numbers(by_role["day"]) if "day" in by_role else _midnights(marks))
        shift -= shift[0]
    elif any(time.hour or time.minute for time in times):
        return times
    elif "hour" in by_role:
        shift = _in_hours(by_role["hour"], numbers)
        shift = shift - (shift.min() >= 1 and shift.max() >= 24)  # each named for its end
        shift = shift + (numbers(by_role["minute"]) / 60 if "minute" in by_role else 0)
    elif "period" in by_role and len(set(times)) < len(times):
        counts = numbers(by_role["period"])
        counts = counts - (counts.min() > 0)
        a_day = counts.max() + 1
        is_whole = len(set(times)) > 1 or a_day in _PERIODS_A_DAY
        shift = counts * (hours or (24 / a_day if is_whole else 1.0))
    else:
        return times
    shift = np.clip(shift, 0, 1e6)
    return [t + timedelta(seconds=round(3600 * h)) for t, h in zip(times, shift, strict=True)]


def _until(starts: list[datetime], column: Column, day_first: bool) -> Vector | None:
    """Ends matter only where the periods differ in length."""
    lengths = []
    for row, start, end in zip(column.rows, starts, _moments(column, day_first), strict=True):
        if (start.tzinfo is None) != (end.tzinfo is None):
            raise BadCell(row, "only one of the start and the end has a time zone")
        length = (end - start) / timedelta(hours=1)
        lengths.append(length % 24 if end.year == NO_DATE.year else length)
        if lengths[-1] <= 0:
            return None
    return np.array(lengths) if len(set(lengths)) > 1 or len(lengths) == 1 else None


def _labels(times: list[datetime], offsets: bool = True) -> list[str]:
    """A zone that was only inferred is not shown, so the second pass of an hour gets a mark."""
    precision = "seconds" if any(time.second for time in times) else "minutes"
    if times[0].year == NO_DATE.year:
        several = times[-1].day > times[0].day
        return [
            f"day {(time.date() - times[0].date()).days + 1}, " * several
            + time.time().isoformat(precision)
            for time in times
        ]
    if offsets:
        return [time.isoformat(" ", precision) for time in times]
    return [t.replace(tzinfo=None).isoformat(" ", precision) + " (again)" * t.fold for t in times]
