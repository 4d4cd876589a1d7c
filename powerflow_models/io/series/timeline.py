"""The name and length of each period, from whichever columns tell the time."""

import re
from datetime import datetime, timedelta
from itertools import groupby, pairwise

import numpy as np

from powerflow_models.io.series.layout import ROLE_OF, ROLES, Column, is_moment, is_number
from powerflow_models.io.series.moments import NO_DATE, compact_moment, moment, serial_moment
from powerflow_models.io.series.spacing import even_steps, later, spaced, through_a_change_of_clock
from powerflow_models.io.spreadsheet import BadCell
from powerflow_models.network.elements import Vector
from powerflow_models.network.validation import warn

_HOURS_IN = dict.fromkeys(("minute", "minutes", "min"), 1 / 60)
_HOURS_IN |= dict.fromkeys(("seconds", "sec", "s"), 1 / 3600)
_FILLERS = {"of", "in", "ending", "beginning", "number", "no", "local", "stamp", "elapsed"}
_FILLERS |= _HOURS_IN.keys() - ROLE_OF.keys()
_PERIODS_A_DAY = (24, 48, 96, 144, 288)
_YEAR = re.compile(r"(19|2[01])\d\d(\.0)?")

Periods = tuple[list[str], Vector]
"""The label and the hours of each."""


def role_of(column: Column, is_first: bool) -> str | None:
    """What a column says of the time, or None if it holds values."""
    words, first = column.words, column.cells[0]
    roles = {ROLE_OF.get(word) for word in words if word not in _FILLERS}
    if is_moment(first) and "note" not in roles:
        return "end" if "end" in roles else "length" if "length" in roles else "time"
    if roles and None not in roles:
        role = next(role for role in ROLES if role in roles)
        if "date" in words and all(map(_YEAR.fullmatch, column.cells)):
            return "year"
        if role == "month" and _YEAR.search(first):
            return "time"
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


def _in_hours(column: Column, usual: float = 1.0) -> Vector:
    """By the unit in the heading, or else the `usual` number of hours."""
    return column.numbers * next((_HOURS_IN[w] for w in column.words if w in _HOURS_IN), usual)


class Timeline:
    """`hours` is the length of a period, where the table does not tell it."""

    def __init__(
        self,
        found: list[tuple[str, Column]],
        rows: list[int],
        hours: float | None,
        day_first: bool | None,
    ) -> None:
        self._rows, self._hours, self._day_first = rows, hours, day_first
        is_dated = any(role == "day" or _is_date(column.cells[0]) for role, column in found)
        found = [_with_colons(role, column, is_dated) for role, column in found if role != "note"]
        self._by_role = by_role = dict(reversed(found))
        for column in by_role.values():
            if "" in column.cells:
                name = column.heading or "the time"
                raise BadCell(rows[column.cells.index("")], f"{name} is empty")
        self._lengths = _lengths(by_role.pop("length")) if "length" in by_role else None
        self._stamps = [column for role, column in found if role == "time"]
        if not self._stamps and "end" in by_role:
            self._stamps = [by_role.pop("end")]

    def periods(self) -> Periods:
        if self._stamps or {"month", "day"} <= self._by_role.keys():
            return self._dated(self._stamp())
        return self._by_the_calendar() or self._counted(self._by_role)

    def _by_the_calendar(self) -> Periods | None:
        """Where most rows are a month or a year of their own, and nothing else gives a length."""
        by_role, count = self._by_role, len(self._rows)
        parts = [by_role[role] for role in ("year", "month") if role in by_role]
        is_given = self._hours or self._lengths is not None or {"day", "hour"} & by_role.keys()
        runs = sum(1 for _ in groupby(zip(*(part.cells for part in parts), strict=True)))
        if is_given or 2 * runs <= count or (runs == 1 and "period" in by_role):
            return None
        if "year" in by_role and not all(map(_YEAR.fullmatch, by_role["year"].cells)):
            raise by_role["year"].refusal("has no years such as 2031; add a column named hours")
        starts = _moments(self._joined_date(parts[-1]), True)
        if "year" not in by_role:
            years = np.cumsum(np.diff([start.month for start in starts], prepend=0) < -5).tolist()
            starts = [s.replace(s.year + n) for s, n in zip(starts, years, strict=True)]
        if count == 1:
            starts.append((starts[0] + timedelta(31 if "month" in by_role else 366)).replace(day=1))
        _, lengths = spaced(starts, (self._rows * 2)[: len(starts)], _labels(starts), None)
        return _labels(starts[:count]), lengths[:count]

    def _counted(self, by_role: dict[str, Column]) -> Periods:
        rows, lengths = self._rows, self._lengths
        usual = np.full(len(rows), self._hours or 1.0) if lengths is None else lengths
        role = next((r for r in ("hour", "minute", "period", "day", "index") if r in by_role), None)
        if role is None:
            skips = np.diff(rows)
            for at in np.flatnonzero(skips > skips.min(initial=1_000_000)):
                raise BadCell(rows[at] + 1, "this empty row is a gap; fill it in or remove it")
            return [str(number) for number in range(1, len(rows) + 1)], usual
        column, labels = by_role[role], by_role[role].cells
        is_named = not any(map(is_number, labels))
        if is_named or (role in ("period", "index") and _HOURS_IN.keys().isdisjoint(column.words)):
            if labels[-1].casefold().rstrip(":") in ("total", "sum"):
                warn("the time series", f"the last row, {labels[-1]!r}, is read as a period")
            first = {name: float(at) for at, name in reversed(list(enumerate(labels)))}
            marks = np.array([first[name] for name in labels]) if is_named else column.numbers
            even_steps(marks, rows, labels, np.ones(len(rows)))
            return labels, usual
        marks = _in_hours(column, 24 if role == "day" else 1)
        if role == "hour" and "minute" in by_role:
            marks = marks + by_role["minute"].numbers / 60
            labels = [f"{h}:{m:0>2}" for h, m in zip(labels, by_role["minute"].cells, strict=True)]
        if role == "hour":
            days = by_role["day"].numbers if "day" in by_role else _midnights(marks)
            marks = marks + 24 * days
            if days.max() > days.min():
                days = days + ("day" not in by_role)
                labels = [f"day {day:g}, {label}" for day, label in zip(days, labels, strict=True)]
        return labels, even_steps(marks, rows, labels, lengths) if len(rows) > 1 else usual

    def _dated(self, column: Column) -> Periods:
        if all(map(is_number, column.cells)):
            serial = list(map(compact_moment, column.cells))
            if None in serial:
                serial = list(map(serial_moment, column.numbers.tolist()))
            if None not in serial:
                column = column._replace(cells=list(map(str, serial)))
            elif len(column.cells[0]) != 8:  # as in 20310114
                is_count = self._hours or "time" not in column.words
                return self._counted({"period" if is_count else "hour": column})
        if self._day_first is not None or column.cells[0][:4].isdecimal():
            return self._read(column, bool(self._day_first))
        readings, faults = [], []
        for order in (True, False):
            try:
                readings.append(self._read(column, order))
            except BadCell as error:
                faults.append(error)
        if not readings:  # The reading that gets further is the one meant.
            raise max(faults, key=lambda error: (not isinstance(error, _NoMoment), error.row))
        both = zip(column.rows, column.cells, readings[0][0], readings[-1][0], strict=True)
        for row, cell, one, other in (each for each in both if each[2] != each[3]):
            problem = f"the day and month of {cell!r} could be swapped: {one} or {other}"
            raise BadCell(row, f"{problem}; write year-month-day, or say if the day comes first")
        return readings[0]

    def _read(self, column: Column, day_first: bool) -> Periods:
        times, lengths = self._within_days(_moments(column, day_first)), self._lengths
        if lengths is None and "end" in self._by_role:
            lengths = _until(times, self._by_role["end"], day_first)
        elif lengths is None and len(times) == 1:
            lengths = np.array([self._hours or 1.0])
        labels = _labels(times)
        local, steps = spaced(times, column.rows, labels, lengths)
        return labels if local is times else _labels(local, offsets=False), steps

    def _stamp(self) -> Column:
        """One column with the date and, if any has it, the time of day."""
        stamps, by_role = self._stamps, self._by_role
        if {"month", "day"} <= by_role.keys() and not any(len(s.cells[0]) > 11 for s in stamps):
            stamps = [self._joined_date(by_role["day"]), *stamps]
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
        days = [c.replace("T", " ").removesuffix(" 00:00:00") for c in (dates or whole)[0].cells]
        return bare[0]._replace(cells=list(map(" ".join, zip(days, bare[0].cells, strict=True))))

    def _joined_date(self, like: Column) -> Column:
        """From the columns of the year, the month and the day."""
        years, months, days = (
            self._by_role[role].cells if role in self._by_role else [other] * len(self._rows)
            for role, other in (("year", ""), ("month", "1"), ("day", "1"))
        )
        # Without a year, only the dates themselves show whether it is a leap year.
        usual = "2000" if ("2", "29") in zip(months, days, strict=True) else "2001"
        dates = zip((year or usual for year in years), months, days, strict=True)
        cells = ["-".join(part.removesuffix(".0") for part in date) for date in dates]
        return like._replace(heading="the date", cells=cells)

    def _within_days(self, times: list[datetime]) -> list[datetime]:
        """Give bare times their days, and bare dates the hour or period of another column."""
        by_role = self._by_role
        if times[0].year == NO_DATE.year:
            marks = np.array([time.hour + 24.0 * time.day for time in times])
            shift = 24 * (by_role["day"].numbers if "day" in by_role else _midnights(marks))
            return later(times, shift - shift[0])
        if any(time.hour or time.minute for time in times):
            return times
        if "hour" in by_role:
            shift = _in_hours(by_role["hour"])
            shift = shift - (shift.min() >= 1 and shift.max() >= 24)  # each named for its end
            shift = shift + (by_role["minute"].numbers / 60 if "minute" in by_role else 0)
            return _after_midnight(times, shift)
        if "period" not in by_role or len(set(times)) == len(times):
            return times
        counts = (numbers := by_role["period"].numbers) - (numbers.min() > 0)
        a_day, is_one_day = counts.max() + 1, len(set(times)) == 1
        if self._hours or a_day in _PERIODS_A_DAY:
            return _after_midnight(times, counts * (self._hours or 24 / a_day))
        for usual in (n for n in _PERIODS_A_DAY if abs(a_day - n) == n / 24):
            if changed := through_a_change_of_clock(times, counts * 24 / usual):
                return changed
        if is_one_day and a_day > 25:
            problem = f"counts {a_day:g} periods in a day, with no change of clock to explain it"
            raise by_role["period"].refusal(f"{problem}; give their length as period_hours")
        return later(times, counts * (1.0 if is_one_day else 24 / a_day))


def _after_midnight(days: list[datetime], hours: Vector) -> list[datetime]:
    """The hours are by the clock, unless they only follow each other as hours that have passed."""
    times = later(days, hours)
    is_even = len({after - before for before, after in pairwise(times)}) < 2
    if is_even and hours.max() < 24:
        return times
    return through_a_change_of_clock(days, hours) or times


def _with_colons(role: str, column: Column, is_dated: bool) -> tuple[str, Column]:
    """Times of day may be typed 0130, which a spreadsheet then shortens to 130."""
    cells = column.cells
    has_unit = {"h", "hours", "elapsed", *_HOURS_IN}.intersection(column.words)
    if role not in ("time", "hour", "period", "end") or has_unit:
        return role, column
    if not all(re.fullmatch(r"([01]?\d|2[0-4])?[0-5]\d|\d", cell) for cell in cells):
        return role, column
    steps, is_padded = np.abs(np.diff(list(map(int, cells)))), set(map(len, cells)) == {4}
    is_padded &= min(cells) < "1" or is_dated
    if ((steps < 5).any() and 41 not in steps) or not (is_padded or max(map(len, cells)) > 2):
        return role, column
    if not is_padded and (role == "period" or not len(steps)):
        return role, column
    clocks = [f"{cell:0>4}"[:2] + ":" + f"{cell:0>4}"[2:] for cell in cells]
    if not (is_padded or is_dated or max(map(int, cells)) >= 2300):
        problem = f"has {cells[-1]!r}, which could be a time of day or a count of hours"
        raise column.refusal(f"{problem}; write {clocks[-1]}, or head it time (h)")
    return "end" if role == "end" else "time", column._replace(cells=clocks)


def _lengths(column: Column) -> Vector:
    if all(map(is_number, column.cells)):
        lengths = _in_hours(column)
    else:
        lengths = np.array([(t - NO_DATE) / timedelta(hours=1) for t in _moments(column, True)])
    for at in np.flatnonzero((lengths <= 0) | (lengths > 1e5)):
        raise BadCell(column.rows[at], f"a period cannot have the length {column.cells[at]!r}")
    return lengths


def _midnights(hours: Vector) -> Vector:
    """How many have passed, where the hours of the day begin again."""
    return np.cumsum(np.diff(hours, prepend=hours[0]) <= -12)


def _is_date(text: str) -> bool:
    return _has_date(text) and (is_moment(text) or text.isdecimal())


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
