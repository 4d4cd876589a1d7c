"""Turn what a user hands over into float64 copies, or say why that cannot be done."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from nlpipm.arrays import Matrix, Vector
from nlpipm.evaluation.bounds import require_uncrossed


def as_vector(name: str, value: Any, size: int | None = None) -> Vector:
    """A new flat array. A scalar, a single row and a single column all count as vectors."""
    array = as_array(name, value.toarray() if sparse.issparse(value) else value)
    if sum(length != 1 for length in array.shape) > 1 or size not in (None, array.size):
        expected = "a vector" if size is None else f"({size},)"
        raise ValueError(f"{name} has shape {array.shape}, expected {expected}")
    return array.ravel()


def as_constraints(name: str, value: Any, size: int | None = None) -> Vector:
    """As `as_vector`, but a comparison is refused: it has no slope to follow."""
    parts = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(part, bool) or getattr(part, "dtype", None) == np.bool_ for part in parts):
        raise ValueError(
            f"{name} is True or False, but a comparison is not a number: "
            "return the difference of its two sides"
        )
    return as_vector(name, value, size)


def as_sizes(name: str, value: ArrayLike | None, size: int) -> Vector | None:
    """A positive number for each variable; one will do for all."""
    if value is None:
        return None
    sizes = as_vector(name, value)
    sizes = np.full(size, sizes[0]) if sizes.size == 1 else as_vector(name, sizes, size)
    for index in np.flatnonzero(~((sizes > 0) & (sizes < np.inf))):
        raise ValueError(f"{name}[{index}] is {sizes[index]}, expected a positive, finite number")
    return sizes


def as_shaped(name: str, value: Matrix, rows: int | None, columns: int) -> Matrix:
    """A new dense array, or the sparse one given. A vector will do for a single row or column."""
    if not sparse.issparse(value):
        value = as_array(name, value)
    given = shape = value.shape
    if len(shape) < 2:
        size = int(np.prod(shape))
        shape = (0, columns) if size == 0 else (size, 1) if columns == 1 else (1, size)
    if len(shape) != 2 or shape[1] != columns or rows not in (None, shape[0]):
        expected = f"{columns} columns" if rows is None else (rows, columns)
        raise ValueError(f"{name} has shape {given}, expected {expected}")
    return value if shape == given else value.reshape(shape)


def as_matrix(name: str, value: Matrix, rows: int | None, columns: int) -> sparse.csr_array:
    """A new CSR matrix without duplicates."""
    matrix = sparse.csr_array(as_shaped(name, value, rows, columns), dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    return matrix


def as_bounds(lower: ArrayLike | None, upper: ArrayLike | None, size: int) -> tuple[Vector, Vector]:
    """Both bounds at full length, infinite where absent."""
    low, high = _as_bound("lower", lower, -np.inf, size), _as_bound("upper", upper, np.inf, size)
    require_uncrossed(low, high)
    return low, high


def require_finite(name: str, values: Vector | sparse.csr_array) -> None:
    """Refuse NaN and infinity, naming the first position that holds one."""
    if np.isfinite(values if isinstance(values, np.ndarray) else values.data).all():
        return
    entries = sparse.coo_array(values)
    first = np.flatnonzero(~np.isfinite(entries.data))[0]
    position = ", ".join(str(axis[first]) for axis in entries.coords)
    raise ValueError(f"{name}[{position}] is {entries.data[first]}, expected a finite number")


def _as_bound(name: str, bound: ArrayLike | None, absent: float, size: int) -> Vector:
    if bound is None:
        return np.full(size, absent)
    entries = np.asarray(bound)
    if entries.dtype == object:
        entries = np.where(np.equal(entries, np.array(None)), absent, entries)
    values = as_vector(name, np.full(size, entries.item()) if entries.size == 1 else entries, size)
    for index in np.flatnonzero(np.isnan(values)):
        raise ValueError(f"{name}[{index}] is not a number; write {absent} for no bound")
    return values


def as_array(name: str, value: Any) -> NDArray[np.float64]:
    try:
        # NumPy would quietly turn None into NaN, and drop an imaginary part.
        if value is not None and not np.iscomplexobj(value):
            return np.array(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not an array of numbers: {error}") from None
    raise ValueError(f"{name} is {value!r:.60}, expected real numbers")
