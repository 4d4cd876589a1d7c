"""Rows and numbers of a table as spreadsheets save it, in any locale."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal

SEPARATORS = ",;\t|"
SWITCHES = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}


class BadCell(ValueError):
    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the number that a spreadsheet shows beside it."""
    taken: list[str] = []

    def lines() -> Iterator[str]:
        for match in re.finditer(r"[^\n]*\n|[^\n]+", text):
            taken.append(match[0])
            yield match[0]

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    number = 0
    try:
        for number, cells in enumerate(reader, 1):
            if len(taken) > 1 and _swallows_rows(taken, len(cells), separator):
                raise BadCell(number, "a quotation mark is left open, and takes in the next rows")
            taken.clear()
            if any(cells := [cell.strip() for cell in cells]) and not cells[0].startswith("```"):
                yield number, cells
    except csv.Error as error:
        raise BadCell(number + 1, f"{error}; is a quotation mark left open?") from None


def _swallows_rows(lines: list[str], width: int, separator: str) -> bool:
    """Whether a row of several lines comes from a stray quote, and not from a cell with breaks."""
    split = [line.split(separator) for line in lines if line.strip()]
    try:
        tidy = (re.sub(r'" +', '"', line) for line in lines)
        list(csv.reader(tidy, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return len(split) > 1
    # Two stray quotes pair up, but the lines that they join still look like rows.
    whole = [cells for cells in split if len(cells) >= width]
    return sum(any(_PLAIN.fullmatch(cell.strip('" \n')) for cell in c) for c in whole) > 1


_PLAIN = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?")
_SPELLINGS = str.maketrans("\u2212\u00a0\u202f\u2009\u2019", "-   '")
_OTHER = {".": ",", ",": "."}
_MARK = {".": "point", ",": "comma"}


class Numbers:
    """Reads 1,234 and 1.234 only where the rest of the file shows what they mean."""

    def __init__(self, cells: Iterable[tuple[int, str]], separator: str) -> None:
        self._decimal: str | None = None
        self._groups_digits = False
        first = (0, "")
        for row, cell in cells:
            text = _bare(cell)
            grouped, plain = _GROUPED.fullmatch(text), _PLAIN.fullmatch(text)
            if grouped and not plain:
                mark = grouped[2] or _OTHER.get(grouped[1])
                self._groups_digits |= grouped[1] in _OTHER
            else:
                mark = next((m for m in ".," if m in text), None) if plain and not grouped else None
            if mark and self._decimal is None:
                self._decimal, first = mark, (row, cell)
            elif mark and mark != self._decimal:
                problem = (
                    f"{cell!r} has a decimal {_MARK[mark]}, but {first[1]!r} in row {first[0]}"
                )
                raise BadCell(row, f"{problem} has a decimal {_MARK[_OTHER[mark]]}; use one kind")
        self._decimal = self._decimal or {",": ".", ";": ","}.get(separator)

    def read(self, row: int, heading: str, cell: str) -> float:
        """A percentage comes back as a share."""
        text = _bare(cell)
        grouped, plain = _GROUPED.fullmatch(text), _PLAIN.fullmatch(text)
        if grouped and plain and grouped[1] != self._decimal and not self._groups_digits:
            whole = text.replace(grouped[1], "")
            problem = f"{heading} is {cell!r}, which is ambiguous: write {whole}, or {text}0"
            raise BadCell(row, f"{problem} if the {_MARK[grouped[1]]} is a decimal mark")
        if grouped and grouped[1] != self._decimal:
            text = text.replace(grouped[1], "")
        value = float(text := text.replace(",", ".")) if grouped or plain else math.nan
        if not math.isfinite(value):
            raise BadCell(row, f"{heading} is {cell!r}, which is not a number")
        return float(Decimal(text).scaleb(-2)) if cell.endswith("%") else value


def _bare(cell: str) -> str:
    text = cell.translate(_SPELLINGS).removesuffix("%").rstrip()
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text  # accounts
