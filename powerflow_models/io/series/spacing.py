"""The lengths of periods from their times, which may follow a change of clock but have no gap."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from powerflow_models.io.spreadsheet import BadCell
from powerflow_models.network.elements import Vector

_CLOCK_RULES = (
    "Europe/Berlin",
    "America/New_York",
    "Europe/London",
    "Europe/Helsinki",
    "Australia/Sydney",
    "Pacific/Auckland",
    "America/Santiago",
    "America/Mexico_City",
    "Asia/Jerusalem",
)
"""One zone for each common rule. A skipped or repeated hour that fits none of them is an error."""
_SECOND = 1 / 3600


def even_steps(
    marks: Vector, rows: Sequence[int], shown: Sequence[str], lengths: Vector | None = None
) -> Vector:
    """The step from each mark to the next, which must be the given lengths or else all alike."""
    steps = np.diff(marks)
    if lengths is None:
        forward = np.sort(steps[steps > 0])
        lengths = np.full(len(marks), forward[(len(forward) - 1) // 2] if len(forward) else 1.0)
    wrong = np.flatnonzero(np.abs(steps - lengths[:-1]) > 0.5 * _SECOND)
    if not len(wrong):
        return lengths
    at = int(wrong[0]) + 1
    now, before = repr(shown[at]), f"{shown[at - 1]!r} in row {rows[at - 1]}"
    if len(same := np.flatnonzero(marks[:at] == marks[at])):
        raise BadCell(rows[at], f"the time {now} is repeated from row {rows[same[0]]}")
    if steps[at - 1] < 0 or (marks[at:] < marks[at]).any():
        raise BadCell(rows[at], f"{now} is out of order after {before}; sort the rows by time")
    fault = "there is a gap" if steps[at - 1] > lengths[at - 1] else "the step is too short"
    advice = "a column named hours can give periods of unequal length"
    raise BadCell(rows[at], f"{fault} between {before} and {now}; {advice}")


def spaced(
    times: list[datetime], rows: Sequence[int], shown: Sequence[str], lengths: Vector | None
) -> tuple[list[datetime], Vector]:
    """The hours of each period, and the times, with their offsets if the clock changes."""
    for row, text, time in zip(rows, shown, times, strict=True):
        if (time.tzinfo is None) != (times[0].tzinfo is None):
            raise BadCell(row, f"of {text!r} and {shown[0]!r}, only one has a time zone")
    if lengths is None and (months := _months(times, rows, shown)) is not None:
        return times, months
    try:
        return times, even_steps(_hours(times), rows, shown, lengths)
    except BadCell as error:
        furthest = error
    if lengths is None and _are_days(times):
        return times, np.diff(_hours([*times, times[-1] + timedelta(1)]))
    for zone in _zones() if times[0].tzinfo is None and times[0].year > 1 else ():
        local = _localised(times, zone)
        try:
            return local, even_steps(_hours(local), rows, shown, lengths)
        except BadCell as error:
            furthest = max(furthest, error, key=lambda found: found.row)
    raise furthest


def through_a_change_of_clock(days: list[datetime], elapsed: Vector) -> list[datetime] | None:
    """The clock's times at so many hours after each midnight, if one of the days has 23 or 25."""
    for zone in _zones() if days[0].tzinfo is None and 1900 < days[0].year < 9000 else ():
        starts = [day.replace(tzinfo=zone).astimezone(UTC) for day in days]
        local = [time.astimezone(zone) for time in later(starts, elapsed)]
        changes = len({time.utcoffset() for time in local}) > 1
        fits = all(time.date() == day.date() for time, day in zip(local, days, strict=True))
        if changes and fits and np.ptp(np.diff(_hours(local))) < _SECOND:
            return [time.replace(tzinfo=None, fold=0) for time in local]
    return None


def later(times: list[datetime], hours: Vector) -> list[datetime]:
    seconds = np.round(3600 * np.clip(hours, 0, 1e6)).tolist()
    return [time + timedelta(seconds=s) for time, s in zip(times, seconds, strict=True)]


def _zones() -> Iterator[ZoneInfo]:
    for name in _CLOCK_RULES:
        with suppress(ZoneInfoNotFoundError):
            yield ZoneInfo(name)


def _hours(times: Sequence[datetime]) -> Vector:
    zero = datetime(2000, 1, 1, tzinfo=times[0].tzinfo and UTC)
    return np.array([(time - zero).total_seconds() for time in times]) / 3600


def _localised(times: Sequence[datetime], zone: ZoneInfo) -> list[datetime]:
    """A time that is no later than one before it lies in the second pass of a repeated hour."""
    latest, local = datetime.min, []
    for time in times:
        local.append(time.replace(tzinfo=zone, fold=int(time <= latest)))
        latest = max(latest, time)
    return local


def _are_days(times: list[datetime]) -> bool:
    steps = np.diff([time.toordinal() for time in times])
    return len({time.time() for time in times}) == 1 and set(steps) == {1}


def _months(times: list[datetime], rows: Sequence[int], shown: Sequence[str]) -> Vector | None:
    """Months, quarters and years follow each other without being of one length. Each is named
    for its first day, or else for its last."""
    is_last = times[0].day > 27 and times[0].year > 1
    edges = [time + timedelta(is_last) for time in times]
    if len(times) < 2 or {(time.day, time.time()) for time in edges} != {(1, times[0].time())}:
        return None
    counts = np.array([12 * time.year + time.month - 1 for time in edges])
    if (step := int(even_steps(counts, rows, shown)[0])) not in (1, 3, 6, 12):
        return None
    year, month = divmod(counts[0] - step if is_last else counts[-1] + step, 12)
    other = edges[0 if is_last else -1].replace(year, month + 1)
    return np.diff(_hours([other, *edges] if is_last else [*edges, other]))
