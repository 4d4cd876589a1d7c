"""Reads MATLAB's binary .mat files, versions 5 to 7 through SciPy and 7.3 through h5py."""

import io
import struct
import warnings
import zlib
from typing import Any

import numpy as np
import scipy.io
from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

from powerflow_models.errors import CaseError
from powerflow_models.io import limits
from powerflow_models.io.fields import pick_struct
from powerflow_models.io.hdf5_reader import read_hdf5

_HEADER_BYTES = 128
_COMPRESSED = 15


def read_mat(data: bytes, path: str) -> dict[str, Any]:
    is_hdf5 = data.startswith(b"MATLAB 7.3")
    if data.startswith((b"\x89HDF", b"# Created by Octave")):
        problem = "cannot read Octave's own formats; save the case with save(file, 'mpc', '-v7')"
        raise CaseError(f"{path}: {problem}")
    try:
        variables = read_hdf5(data, path) if is_hdf5 else _read_version_5(data, path)
    except CaseError:
        raise
    except Exception as error:  # the libraries report damage through many kinds of exception
        reason = " ".join(str(error).split())[:80]
        raise CaseError(f"{path}: this is not a .mat file, or it is damaged ({reason})") from None
    fields = variables.get(pick_struct(variables, path))
    # Version 1 and PYPOWER store each table as a variable of its own.
    return fields if isinstance(fields, dict) else variables


def _read_version_5(data: bytes, path: str) -> dict[str, Any]:
    _check_inflated_size(data, path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stored = scipy.io.loadmat(io.BytesIO(data))
    return {k: _from_scipy(v, path) for k, v in stored.items() if not k.startswith("__")}


def _check_inflated_size(data: bytes, path: str) -> None:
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
            if total > limits.MAX_FILE_BYTES:
                limit = f"{limits.MAX_FILE_BYTES // 2**20} MiB"
                raise CaseError(f"{path}: the contents are larger than the limit of {limit}")


def _from_scipy(value: Any, path: str, depth: int = 0) -> Any:
    if depth > limits.MAX_NESTING:
        raise CaseError(f"{path}: nested deeper than the limit of {limits.MAX_NESTING} levels")
    if value is None or isinstance(value, MatlabFunction | MatlabObject | MatlabOpaque):
        return np.empty((0, 0))  # objects and function handles mean nothing outside MATLAB
    if max(value.size, *value.shape) > limits.MAX_ARRAY_VALUES:
        raise CaseError(f"{path}: an array is over the limit of {limits.MAX_ARRAY_VALUES:,} values")
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.kind == "U":
        return "".join(value.flat) if value.size <= 1 else [row.rstrip() for row in value.flat]
    if value.dtype.names:
        items = [
            {name: _from_scipy(record[name], path, depth + 1) for name in value.dtype.names}
            for record in value.flat
        ]
        if len(items) == 1:
            return items[0]
    elif value.dtype != object:
        return value
    elif value.size == 1 and value.item() is None:
        return {}  # SciPy's form of a struct without fields
    else:
        items = [_from_scipy(item, path, depth + 1) for item in value.flat]
    return np.fromiter(items, dtype=object, count=len(items)).reshape(value.shape)
