"""Reads the variables of a version 7.3 .mat file, which is HDF5 with its axes reversed."""

import io
import math
from typing import Any

import numpy as np

from powerflow_models.io import limits
from powerflow_models.io.libraries import imported
from powerflow_models.io.limits import SourceError

SAVE_AGAIN = "save the case with save(file, 'mpc', '-v7')"
_OBJECT_BYTES = 1000  # what each item is charged, so that a web of references ends soon


def read_hdf5(data: bytes) -> dict[str, Any]:
    h5py = imported("h5py", "hdf5", f"; or {SAVE_AGAIN}")
    with h5py.File(io.BytesIO(data), "r") as file:
        return _Reader(h5py, file).members(file, 0)


class _Reader:
    def __init__(self, h5py: Any, file: Any) -> None:
        self._h5py, self._file, self._bytes = h5py, file, 0

    def members(self, group: Any, depth: int) -> dict[str, Any]:
        names = [name for name in group if not name.startswith("#")]
        return {name: self._value(self._member(group, name), depth + 1) for name in names}

    def _member(self, group: Any, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), self._h5py.HardLink):
            raise SourceError(f"{name[:60]!r} is a link, which a .mat file does not have")
        return group[name]

    def _value(self, node: Any, depth: int) -> Any:
        limits.check_depth(depth)
        self._charge(_OBJECT_BYTES)
        kind = node.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if "MATLAB_object_decode" in node.attrs or kind == "function_handle":
            return None
        if "MATLAB_sparse" in node.attrs:
            return self._sparse(node)
        if isinstance(node, self._h5py.Group):
            return self.members(node, depth)
        if node.attrs.get("MATLAB_empty", 0):
            return "" if kind == "char" else None
        values = np.atleast_2d(self._array(node)).T
        if values.dtype == object:
            items = [self._value(self._file[each], depth + 1) for each in values.flat]
            return np.fromiter(items, dtype=object, count=len(items)).reshape(values.shape)
        if kind == "char":
            texts = [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in values]
            return texts[0] if len(texts) == 1 else [text.rstrip() for text in texts]
        return values

    def _array(self, dataset: Any) -> np.ndarray:
        if dataset.external or dataset.is_virtual:
            raise SourceError("an array lies in another file")
        size = max(dataset.size, math.prod(dataset.chunks or ()))
        limits.check_size(size)
        self._charge(size * dataset.dtype.itemsize)
        values = np.asarray(dataset[()])
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    def _sparse(self, group: Any) -> Any:
        from scipy.sparse import csc_array

        data, rows, starts = (
            self._array(self._member(group, name)).ravel() if name in group else np.empty(0)
            for name in ("data", "ir", "jc")
        )
        shape = (int(group.attrs["MATLAB_sparse"]), len(starts) - 1)
        limits.check_size(shape[0])
        matrix = csc_array((data, rows.astype(np.intp), starts.astype(np.intp)), shape=shape)
        matrix.check_format()
        return matrix

    def _charge(self, size: int) -> None:
        self._bytes += size
        limits.check_bytes(self._bytes)
