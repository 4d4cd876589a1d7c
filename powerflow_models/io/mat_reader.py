"""Reads MATLAB's binary .mat files, versions 5 to 7 through SciPy and 7.3 through h5py."""

import io
import struct
import zlib
from typing import Any

import numpy as np
import scipy.io
from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

from powerflow_models.io import limits
from powerflow_models.io.fields import pick_struct
from powerflow_models.io.hdf5_reader import SAVE_AGAIN, read_hdf5
from powerflow_models.io.libraries import quietly
from powerflow_models.io.limits import SourceError

_HEADER_BYTES = 128
_COMPRESSED = 15


def read_mat(data: bytes) -> dict[str, Any]:
    is_hdf5 = data.startswith(b"MATLAB 7.3")
    if data.startswith((b"\x89HDF", b"# Created by Octave")):
        raise SourceError(f"cannot read Octave's own formats; {SAVE_AGAIN}")
    with quietly("scipy", "this is not a .mat file, or it is damaged"):
        variables = read_hdf5(data) if is_hdf5 else _read_version_5(data)
    fields = variables.get(pick_struct(variables))
    # Version 1 and PYPOWER store each table as a variable of its own.
    return fields if isinstance(fields, dict) else variables


def _read_version_5(data: bytes) -> dict[str, Any]:
    _check_inflated_size(data)
    stored = scipy.io.loadmat(io.BytesIO(data))
    return {k: _from_scipy(v) for k, v in stored.items() if not k.startswith("__")}


def _check_inflated_size(data: bytes) -> None:
    tag = struct.Struct(">II" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"MI" else "<II")
    position, total = _HEADER_BYTES, 0
    while position + tag.size <= len(data):
        kind, length = tag.unpack_from(data, position)
        start, position = position + tag.size, position + tag.size + length
        if kind != _COMPRESSED:
            continue
        inflater = zlib.decompressobj()
        for at in range(start, min(position, len(data)), 2**14):
            total += len(inflater.decompress(data[at : min(at + 2**14, position)]))
            limits.check_bytes(total)


def _from_scipy(value: Any, depth: int = 0) -> Any:
    limits.check_depth(depth)
    if value is None or isinstance(value, MatlabFunction | MatlabObject | MatlabOpaque):
        return np.empty((0, 0))  # objects and function handles mean nothing outside MATLAB
    limits.check_size(max(value.size, *value.shape))
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.kind == "U":
        return "".join(value.flat) if value.size <= 1 else [row.rstrip() for row in value.flat]
    if value.dtype.names:
        items = [
            {name: _from_scipy(record[name], depth + 1) for name in value.dtype.names}
            for record in value.flat
        ]
        if len(items) == 1:
            return items[0]
    elif value.dtype != object:
        return value
    elif value.size == 1 and value.item() is None:
        return {}  # SciPy's form of a struct without fields
    else:
        items = [_from_scipy(item, depth + 1) for item in value.flat]
    return np.fromiter(items, dtype=object, count=len(items)).reshape(value.shape)
