"""Reads the variables of a version 7.3 .mat file, which is HDF5 with its axes reversed."""

import io
import math
from typing import Any

import numpy as np

from powerflow_models.errors import CaseError
from powerflow_models.io import limits

_OBJECT_BYTES = 1000  # what each item is charged, so that a web of references ends soon


def read_hdf5(data: bytes, path: str) -> dict[str, Any]:
    try:
        import h5py
    except ImportError:
        raise CaseError(
            f'{path}: a version 7.3 .mat file needs pip install ".[hdf5]" in the nlpipm checkout; '
            "or save it again with save(file, 'mpc', '-v7')"
        ) from None
    with h5py.File(io.BytesIO(data), "r") as file:
        return _Reader(h5py, file, path).members(file, 0)


class _Reader:
    def __init__(self, h5py: Any, file: Any, path: str) -> None:
        self._h5py, self._file, self._path = h5py, file, path
        self._bytes = 0

    def members(self, group: Any, depth: int) -> dict[str, Any]:
        names = [name for name in group if not name.startswith("#")]
        return {name: self._value(self._member(group, name), depth + 1) for name in names}

    def _member(self, group: Any, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), self._h5py.HardLink):
            self._refuse(f"{name[:60]!r} is a link, which a .mat file does not have")
        return group[name]

    def _value(self, node: Any, depth: int) -> Any:
        if depth > limits.MAX_NESTING:
            self._refuse(f"nested deeper than the limit of {limits.MAX_NESTING} levels")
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
            self._refuse("an array lies in another file")
        size = max(dataset.size, math.prod(dataset.chunks or ()))
        if size > limits.MAX_ARRAY_VALUES:
            self._refuse(f"an array is over the limit of {limits.MAX_ARRAY_VALUES:,} values")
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
        if shape[0] > limits.MAX_ARRAY_VALUES:
            self._refuse(f"an array is over the limit of {limits.MAX_ARRAY_VALUES:,} values")
        matrix = csc_array((data, rows.astype(np.intp), starts.astype(np.intp)), shape=shape)
        matrix.check_format()
        return matrix

    def _charge(self, size: int) -> None:
        self._bytes += size
        if self._bytes > limits.MAX_FILE_BYTES:
            limit = f"{limits.MAX_FILE_BYTES // 2**20} MiB"
            self._refuse(f"the contents are larger than the limit of {limit}")

    def _refuse(self, problem: str) -> None:
        raise CaseError(f"{self._path}: {problem}")
