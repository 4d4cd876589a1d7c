"""From the bytes of a text file, however it was saved, to text with plain line ends."""

import codecs
import os
from pathlib import Path

from powerflow_models.errors import CaseError
from powerflow_models.io.atomic import note_input

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark begins the same way
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVES = {b"PK\x03\x04": "a zip archive or a spreadsheet", b"\x1f\x8b": "compressed with gzip"}


def read_bytes(path: Path, shown: str, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe reports no size, so the read is bounded as well.
            data = b"" if size > limit else file.read(size or limit + 1)
    except OSError as error:
        raise CaseError(f"{shown}: cannot read the file: {error.strerror}") from None
    if max(size, len(data)) > limit:
        raise CaseError(f"{shown}: the file is larger than the limit of {limit // 2**20} MiB")
    if not data:
        raise CaseError(f"{shown}: the file is empty")
    note_input(path)
    return data


def decode(data: bytes, path: str, expected: str = "a MATPOWER case") -> str:
    for signature, kind in _ARCHIVES.items():
        if data.startswith(signature):
            raise CaseError(f"{path}: this file is {kind}, not {expected}")
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            problem = f"the {encoding.upper()} text is damaged at byte {error.start}"
            raise CaseError(f"{path}: {problem}") from None
        # The code page cannot be known, but it affects only names and comments, never numbers.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # DOS ends a file with Ctrl-Z
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        problem = f"a NUL character: the file is binary or damaged, not the text of {expected}"
        raise CaseError(f"{path}, line {line}: {problem}")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows itself by a zero in every other byte.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None
