"""Restate the segments of a binary .nl file, which AMPL writes by default, as their text."""

import struct
from collections.abc import Iterator
from typing import Any

from nlpipm.interfaces.ampl.header import Damaged, Header
from nlpipm.interfaces.ampl.operators import LISTED, OPERATORS

# What follows each letter: i, h and d as in `struct`, and s for a string after its length.
_FIELDS = {
    "F": "iiis", "S": "iis", "V": "iii", "C": "i", "L": "i", "O": "ii", "d": "i", "x": "i",
    "r": "", "b": "", "k": "i", "J": "ii", "G": "ii",
    "o": "i", "v": "i", "n": "d", "s": "h", "l": "i",
}  # fmt: skip
_LIMITS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d", "5": "ii"}
_REFUSED = ("F", "L")


class _Cursor:
    def __init__(self, data: bytes, order: str) -> None:
        self._data, self._order, self.at = data, order, 0

    def letter(self, known: dict[str, str]) -> tuple[str, list[str]]:
        letter = self._take("c").decode("latin-1")
        if letter not in known:
            raise Damaged(f"byte {self.at} after its header is out of place")
        return letter, self.fields(known[letter])

    def fields(self, kinds: str) -> list[str]:
        return [self._string() if kind == "s" else repr(self._take(kind)) for kind in kinds]

    def _string(self) -> str:
        return self._take(f"{self._take('I')}s").decode("utf-8", "replace")

    def _take(self, kind: str) -> Any:
        try:
            (value,) = struct.unpack_from(self._order + kind, self._data, self.at)
        except struct.error:
            raise Damaged("it is cut short") from None
        self.at += struct.calcsize(self._order + kind)
        return value


def as_text(data: bytes, header: Header) -> str:
    return "".join(f"{line}\n" for line in _lines(data, header))


def _lines(data: bytes, header: Header) -> Iterator[str]:
    cursor = _Cursor(data, ">" if header.is_big_endian else "<")
    while cursor.at < len(data):
        letter, fields = cursor.letter(_FIELDS)
        yield letter + " ".join(fields)
        token = letter + "".join(fields[:1])
        if letter in _REFUSED or (letter == "o" and token not in OPERATORS):
            return  # what follows cannot be measured, and the reader names the cause
        if letter in "rb":
            for _ in range(header.constraints if letter == "r" else header.variables):
                kind, limits = cursor.letter(_LIMITS)
                yield " ".join([kind, *limits])
        elif letter == "o" and OPERATORS[token].operands == LISTED:
            yield from cursor.fields("i")
        elif letter in "SVdxkJG":
            is_whole = letter == "S" and not int(fields[0]) & 4
            kinds = "i" if letter == "k" else "ii" if is_whole else "id"
            for _ in range(int(fields[letter.isupper()])):
                yield " ".join(cursor.fields(kinds))
