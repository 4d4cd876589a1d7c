"""Splits the text of a RAW file into its sections, records and fields."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, NoReturn

from powerflow_models.errors import CaseError
from powerflow_models.io import limits
from powerflow_models.io.psse import layouts
from powerflow_models.network.validation import warn

# Names such as O'BRIEN and MILLERS' END are written with no escape. So a quote closes only before a
# separator, and not if the next quote of the same field could only be a closing one.
_LATER_CLOSE = r"""\s[^,/'"]*(?:\1\s*(?:[,/]|$)|[^\s,/'"]\1\s)"""
_PIECE = re.compile(rf"""(['"])(.*?)\1(?=[\s,/]|$)(?!{_LATER_CLOSE})|/.*|,|[^\s,/]+""")
_BUS_RECORD = re.compile(r"""\s*[0-9]+[\s,]+(['"]).{0,40}\1[\s,]+[0-9.]+[\s,]+[1-4]\b""")
_VERSION_IN_COMMENT = re.compile(r"PSS\S{0,5}E-([0-9]{2})")
_ENDED_SECTION = re.compile(
    r"END OF (BUS|LOAD|FIXED SHUNT|GENERATOR|BRANCH|TRANSFORMER|SWITCHED SHUNT) DATA"
)
_NUMBER_SPELLINGS = str.maketrans("dD\u2212_", "ee-?")
_MOST_VALUES = 100  # in a line; the longest record has about 40
_USUAL_VERSION = 33
_ENDLESS = 1e30


@dataclass(slots=True)
class Line:
    """The fields of one line. One that is blank or missing takes the default that is asked for."""

    path: str
    number: int
    values: list[str]
    comment: str
    kind: str = "header"
    layout: dict[str, int] | None = None

    def text(self, name: str | int, default: str = "") -> str:
        at = name if isinstance(name, int) else (self.layout or {}).get(name, len(self.values))
        return (self.values[at] if at < len(self.values) else "") or default

    def real(self, name: str | int, default: float | None = 0.0) -> float:
        """With the default None, the field is required."""
        text = self.text(name)
        if not text:
            return self.refuse(f"{_label(name)} is missing") if default is None else default
        if not abs(value := _number(text)) < _ENDLESS:
            self.refuse(f"{_label(name)} is {text[:30]!r}, which is not a usable number")
        return value

    def limit(self, name: str, default: float = 0.0) -> float:
        """PowSyBl writes the largest float, or Infinity, where there is no limit."""
        value = _number(self.text(name))
        return value * math.inf if abs(value) >= _ENDLESS else self.real(name, default)

    def code(self, name: str, last: int) -> int:
        """A choice from 1 to `last`. Some programs write 0 for the default, which is 1."""
        return self.whole(name, among=range(1, last + 1)) if self.whole(name) else 1

    def whole(self, name: str | int, default: int | None = 0, among: range | None = None) -> int:
        value = float(self.real(name, default))
        if not value.is_integer() or (among and int(value) not in among):
            span = f" from {among[0]} to {among[-1]}" if among else ""
            self.refuse(f"{_label(name)} is {value:g}, but must be a whole number{span}")
        return int(value)

    def positive(self, name: str, default: float | None) -> float:
        """0 stands for the default too."""
        value = self.real(name, default) or default or 0.0
        if value < 1e-30:
            self.refuse(f"{name} is {value:g}, but must be positive")
        return value

    def is_on(self, name: str) -> bool:
        return self.whole(name, 1, among=range(3)) != 0

    def refuse(self, problem: str) -> NoReturn:
        raise CaseError(f"{self.place}: in the {self.kind} data, {problem}")

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.number}"


def _number(text: str) -> float:
    try:
        return float(text.translate(_NUMBER_SPELLINGS))
    except ValueError:
        return math.nan


def _label(name: str | int) -> str:
    return name if isinstance(name, str) else f"field {name + 1}"


Record = list[Line]


class RawFile(NamedTuple):
    header: Line
    version: int
    records: dict[str, list[Record]]

    def first_lines(self, kind: str) -> list[Line]:
        return [record[0] for record in self.records[kind]]


def parse_raw(text: str, path: str) -> RawFile:
    source = _Source(text, path)
    header = source.take("header", _layout(layouts.HEADER))
    if not header.text("IC", "0").isdigit():
        raise CaseError(f"{header.place}: this is not a RAW file, which begins `0, SBASE, REV`")
    if header.whole("IC"):
        header.refuse("IC is not 0: the file holds changes to another case, not a whole one")
    _split_off_remark(header)
    source.skip_titles()
    version = _version(header, source.peek())
    if version >= 34:
        source.skip_system_wide_data()
    named, older = _layouts(version), _layouts(35)
    records: dict[str, list[Record]] = defaultdict(list)
    order = layouts.sections(version)
    for at, kind in enumerate(order):
        if not source.peek() and "transformer" not in order[at:]:
            if "switched shunt" in order[at:]:
                warn(path, f"the file ends with no Q before the {kind} data; is it cut short?")
            break
        while not _ends_section(line := source.take(kind, named.get(kind, [{}])[0])):
            if version == 36 and _is_as_in_35(line):
                line.layout = older[kind][0]
            records[kind].append([line, *_further_lines(source, line, named.get(kind), version)])
            if kind == "substation":  # its inner lists end like sections, and none is needed
                return RawFile(header, version, records)
        if line.text(0).upper() == "Q":
            break
        ended = _ENDED_SECTION.search(line.comment.upper())
        if ended and records[kind] and ended[1].lower() != kind:
            problem = f"version {version} has the {kind} data here"
            raise CaseError(f"{line.place}: the {ended[1].lower()} data end, but {problem}")
    return RawFile(header, version, records)


def _layout(names: str) -> dict[str, int]:
    return {name: at for at, name in enumerate(names.split())}


def _layouts(version: int) -> dict[str, list[dict[str, int]]]:
    return {kind: list(map(_layout, each)) for kind, each in layouts.lines(version).items()}


def _is_as_in_35(line: Line) -> bool:
    """Some writers of version 36 add its new sections, but not its new fields."""
    if line.kind == "switched shunt":  # twelve fields, the new name, and then blocks of three
        return len(line.values) % 3 == 0 and line.text("NAME").isdigit()
    if line.kind == "switching device":
        return len(line.values) > 10
    return line.kind == "branch" and not (line.text("BP") == "1" and line.text("MET") in ("1", "2"))


def _split_off_remark(header: Line) -> None:
    """A date or a program's name may follow the numbers without a slash."""
    for at, text in enumerate(header.values[2:], 2):
        if text and math.isnan(_number(text)) and (at > 2 or not text[0].isdigit()):
            header.comment = " ".join([*header.values[at:], header.comment])
            del header.values[at:]
            return


def _version(header: Line, first_bus: Line | None) -> int:
    stated = _VERSION_IN_COMMENT.search(header.comment)
    version = header.whole("REV") or (int(stated[1]) if stated else 0)
    if not version:
        # Up to version 30 a bus has its shunt in the middle, and ends with its owner.
        old = first_bus and len(first_bus.values) == 11 and first_bus.values[-1].isdigit()
        version = 30 if old else _USUAL_VERSION
        warn(header.place, f"the file gives no version, and is read as version {version}")
    if version not in layouts.VERSIONS:
        known = f"{layouts.VERSIONS[0]} to {layouts.VERSIONS[-1]}"
        raise CaseError(f"{header.place}: RAW version {version} is not one of {known}")
    return version


def _ends_section(line: Line) -> bool:
    return line.text(0).upper() in ("0", "Q")


def _further_lines(
    source: "_Source", first: Line, named: list[dict[str, int]] | None, version: int
) -> Iterator[Line]:
    kind, rest, unnamed = first.kind, (named or [])[1:], 0
    if kind == "transformer" and not first.whole("K"):
        rest = rest[:-1]
    elif kind == "multi-terminal DC line":
        unnamed = sum(map(first.whole, ("NCONV", "NDCBS", "NDCLN")))
    elif kind == "GNE device":  # three lists, each with ten values to a line
        counts = 3 + first.whole("NTERM", 1, among=range(_MOST_VALUES))
        unnamed = sum(math.ceil(first.whole(counts + each) / 10) for each in range(3))
    elif kind == "impedance correction" and version >= 34:
        line = first
        while any(map(line.real, range(len(line.values))[-2:])) and len(line.values) >= 18:
            yield (line := source.take(kind, {}))
    yield from (source.take(kind, layout) for layout in rest)
    yield from (source.take(kind, {}) for _ in range(unnamed))


class _Source:
    """The lines of a file, but for comments."""

    def __init__(self, text: str, path: str) -> None:
        if text.count("\n") > limits.MAX_LINES:
            raise CaseError(f"{path}: more than the limit of {limits.MAX_LINES:,} lines")
        numbered = enumerate(text.split("\n"), 1)
        self._texts = (each for each in numbered if not each[1].lstrip().startswith("@!"))
        self._path, self._values = path, 0
        self._next: Line | None = None

    def skip_titles(self) -> None:
        for number, text in islice(self._texts, 2):
            if _BUS_RECORD.match(text):
                self._next = self._split(number, text)
                warn(self._next.place, "this is read as the first bus, although a title is due")
                return

    def skip_system_wide_data(self) -> None:
        """Settings of PSS/E's solvers, each begun by a word. Some writers omit the section."""
        while (line := self.peek()) and line.text(0)[:1].isalpha():
            self._next = None
        if line and line.text(0) == "0":
            self._next = None

    def peek(self, blank: bool = False) -> Line | None:
        while not self._next and (numbered := next(self._texts, None)):
            line = self._split(*numbered)
            self._next = line if blank or any(line.values) else None
        return self._next

    def take(self, kind: str, layout: dict[str, int]) -> Line:
        # The line of a winding may be blank, as each of its fields has a default.
        line, self._next = self.peek(blank="WINDV" in layout), None
        if not line:
            raise CaseError(f"{self._path}: the file ends in the {kind} data; is it cut short?")
        line.kind, line.layout = kind, layout
        return line

    def _split(self, number: int, text: str) -> Line:
        line = Line(self._path, number, [], "")
        if len(text) > limits.MAX_LINE_LENGTH:
            limit = f"{limits.MAX_LINE_LENGTH:,} characters"
            raise CaseError(f"{line.place}: the line is longer than the limit of {limit}")
        after_comma = True
        for piece in _PIECE.finditer(text):
            if piece[1]:
                line.values.append(piece[2].strip())
            elif piece[0][0] in "'\"":
                raise CaseError(f"{line.place}: the quote is never closed in {piece[0][:30]!r}")
            elif piece[0][0] == "/":
                line.comment = piece[0]
            elif piece[0] != "," or after_comma:
                line.values.append(piece[0].strip(","))
            after_comma = piece[0] == ","
        self._values += len(line.values)
        if self._values > limits.MAX_ARRAY_VALUES:
            limit = f"{limits.MAX_ARRAY_VALUES:,} values"
            raise CaseError(f"{line.place}: the file has more than the limit of {limit}")
        return line
