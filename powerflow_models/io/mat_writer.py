"""Writes a case's fields as a version 7 .mat file.

SciPy's writer stores text as UTF-8, and Octave then cuts the end off every accented name.
"""

import struct
import zlib
from typing import Any

import numpy as np

_HEADER = b"MATLAB 5.0 MAT-file, written by nlpipm".ljust(116) + bytes(8) + b"\x00\x01IM"
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _COMPRESSED, _UTF8, _UTF16 = 1, 5, 6, 9, 14, 15, 16, 17
_CELL_CLASS, _STRUCT_CLASS, _CHAR_CLASS, _SPARSE_CLASS, _DOUBLE_CLASS = 1, 2, 4, 5, 6
_COMPLEX_FLAG = 0x800
_NAME_BYTES = 64


def format_mat(fields: dict[str, Any]) -> bytes:
    packed = zlib.compress(_matrix(fields, b"mpc"), level=1)
    return _HEADER + struct.pack("<II", _COMPRESSED, len(packed)) + packed


def _matrix(value: Any, name: bytes = b"") -> bytes:
    shape: tuple[int, ...]
    capacity = 0
    if isinstance(value, str):
        kind, shape, body = _CHAR_CLASS, (min(1, len(value)), len(value)), _text(value)
    elif isinstance(value, dict):
        names = b"".join(key.encode().ljust(_NAME_BYTES, b"\0") for key in value)
        # MATLAB expects the length of the names in the format's short form of an element.
        body = struct.pack("<HHi", _INT32, 4, _NAME_BYTES) + _element(_INT8, names)
        kind, shape, body = _STRUCT_CLASS, (1, 1), body + b"".join(map(_matrix, value.values()))
    elif isinstance(value, list):
        kind, shape = _CELL_CLASS, (len(value), min(1, len(value)))
        body = b"".join(map(_matrix, value))
    elif value.dtype == object:
        kind, shape, body = _CELL_CLASS, value.shape, b"".join(map(_matrix, value.T.flat))
    else:
        kind, shape, body = _DOUBLE_CLASS, value.shape, b""
        if not isinstance(value, np.ndarray):
            columns = value.tocsc()
            columns.sum_duplicates()
            kind, capacity, value = _SPARSE_CLASS, max(1, columns.nnz), columns.data
            body = _integers(columns.indices) + _integers(columns.indptr)
        body += _doubles(value.real)
        if value.dtype.kind == "c":
            kind, body = kind | _COMPLEX_FLAG, body + _doubles(value.imag)
    flags = _element(_UINT32, struct.pack("<II", kind, capacity))
    return _element(_MATRIX, flags + _integers(shape) + _element(_INT8, name) + body)


def _text(text: str) -> bytes:
    wide = text.encode("utf-16-le")
    # Readers disagree on the length of UTF-16 text with characters that take two units.
    return _element(_UTF16, wide) if len(wide) == 2 * len(text) else _element(_UTF8, text.encode())


def _integers(values: Any) -> bytes:
    return _element(_INT32, np.asarray(values, dtype="<i4").tobytes())


def _doubles(values: Any) -> bytes:
    return _element(_DOUBLE, np.asarray(values, dtype="<f8").tobytes(order="F"))


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)
