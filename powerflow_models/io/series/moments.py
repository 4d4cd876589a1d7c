"""Dates and times of day in their usual spellings."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

_MONTH_NAMES = (
    "jan,jän,ene,gen feb,fév mar,mär,mrz apr,avr,abr may,mai,mag,mei jun,juin,giu "
    "jul,juil,lug aug,aoû,ago sep,set oct,okt,ott,out nov dec,dez,déc,dic"
)
_MONTHS = {
    name: month for month, names in enumerate(_MONTH_NAMES.split(), 1) for name in names.split(",")
}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1}
_ZONES |= {"mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d{1,4})"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?|(?= ?[ap]m))"
    rf" ?(?:(?P<half>[ap])\.?m\.?)? ?\(?(?P<zone>{'|'.join(_ZONES)})?\b\)? ?"
    r"(?:(?P<sign>[+-])(?P<east>\d\d?):?(?P<part>\d\d)?(?![\d:]))?"
)
_UNTIL = re.compile(r"(?<=:\d\d) (?:-|–|to) \d.*")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)([01]\d|2[0-4])(\d\d)?(\d\d)?")
NO_DATE = datetime(1, 1, 2)
"""The day of a time that has none."""


def moment(text: str, day_first: bool) -> datetime:
    """Raises a `ValueError` if the text is no date or time. An interval stands for its start."""
    with suppress(ValueError):
        return _to_the_second(datetime.fromisoformat(text))
    text = _UNTIL.sub("", " ".join(text.lower().split()))
    text = re.sub(r"(?<=\d)t(?=\d)", " ", text)
    if (clock := _CLOCK.search(text)) is None:
        return _day(text, day_first)
    rest = f"{text[: clock.start()]} {text[clock.end() :]}".strip()
    day = _day(rest, day_first) if rest else NO_DATE
    hour, minute, second = (float(clock[part] or 0) for part in ("hour", "minute", "second"))
    if minute >= 60 or second >= 61 or hour > (12 if clock["half"] else 24 if rest else hour):
        raise ValueError(text)
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    found = day + timedelta(hours=hour, minutes=minute, seconds=round(second))
    if not clock["zone"] and not clock["sign"]:
        return found
    offset = int(clock["east"] or 0) + int(clock["part"] or 0) / 60
    offset = _ZONES.get(clock["zone"], 0) + (-offset if clock["sign"] == "-" else offset)
    return found.replace(tzinfo=timezone(timedelta(hours=offset)))


def compact_moment(text: str) -> datetime | None:
    """From 2031011405, with any minutes and seconds after it."""
    if not (found := _COMPACT.fullmatch(text)):
        return None
    year, month, day, hour, minute, second = map(int, found.groups("0"))
    with suppress(ValueError):
        return datetime(year, month, day, 0, minute, second) + timedelta(hours=hour)
    return None


def serial_moment(number: float) -> datetime | None:
    """From a spreadsheet's count of days, or Unix time, for the years 1955 to 2096."""
    if 20_000 < number < 72_000:  # saved with few decimals, so exact only to the minute
        return datetime(1899, 12, 30) + timedelta(minutes=round(number * 1440))
    for per_second in (1, 1e3, 1e9):
        if 1e8 < number / per_second < 4e9:
            return datetime.fromtimestamp(round(number / per_second), UTC)
    return None


def _day(text: str, day_first: bool) -> datetime:
    numbers = re.findall(r"\d+", text)
    # The last such word is the month, as the Tuesday of some languages begins like March.
    words = re.findall(r"[^\W\d]{3,}", text)
    named = [month for word in words for name, month in _MONTHS.items() if word.startswith(name)]
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == (1 if named else 2) and len(year := max(numbers, key=len)) == 4:
        numbers = [year, *(number for number in numbers if number != year), "1"]  # a whole month
    if len(numbers) != (2 if named else 3):
        raise ValueError(text)
    if named:
        numbers.insert(1, str(named[-1]))
    if len(numbers[0]) == 4:
        year, month, day = map(int, numbers)
    elif day_first or named:
        day, month, year = map(int, numbers)
    else:
        month, day, year = map(int, numbers)
    return datetime(year if year > 99 else year + (2000 if year < 70 else 1900), month, day)


def _to_the_second(found: datetime) -> datetime:
    """A spreadsheet's hours drift by fractions of a second."""
    return (found + timedelta(seconds=0.5)).replace(microsecond=0)
