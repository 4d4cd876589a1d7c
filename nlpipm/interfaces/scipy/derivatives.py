"""SciPy's ways to give a derivative, or to ask for an estimate of one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import (
    HessianUpdateStrategy,
)
from scipy.sparse.linalg import LinearOperator

from nlpipm.arrays import Vector
from nlpipm.evaluation.coercion import as_matrix, as_vector
from nlpipm.evaluation.differences.jacobians import Differences

_SCHEMES = ("2-point", "3-point", "cs")
Box = tuple[Vector, Vector]


def is_given(name: str, derivative: Any) -> bool:
    """Whether this is a function, as opposed to one of SciPy's ways to ask for an estimate."""
    if derivative is None or derivative is False or isinstance(derivative, HessianUpdateStrategy):
        return False
    if callable(derivative):
        return True
    if isinstance(derivative, str) and derivative in _SCHEMES:
        return False
    raise ValueError(f"{name} must be a function, None or one of {_SCHEMES}, not {derivative!r}")


def as_square(name: str, value: Any, size: int) -> sparse.csr_array:
    if isinstance(value, LinearOperator):
        if value.shape != (size, size):
            raise ValueError(f"{name} has shape {value.shape}, expected {(size, size)}")
        return from_products(name, value.matvec, size)
    return as_matrix(name, value, size, size)


def from_products(name: str, product: Callable[[Vector], Any], size: int) -> sparse.csr_array:
    """The engine factorises the matrix, so it is built, one product a column."""
    indices, values = [], []
    for index in range(size):
        column = as_vector(name, product(np.eye(1, size, index)[0]), size)
        indices.append(np.flatnonzero(column))
        values.append(column[indices[-1]])
    layout = np.concatenate(values), np.concatenate(indices), np.cumsum([0, *map(len, values)])
    matrix = sparse.csr_array(layout, shape=(size, size))
    return (matrix + matrix.T) / 2  # products are often differences, and so not quite symmetric


def differenced_hessian(
    name: str, gradient: Callable[[Vector], Vector], x: Vector, box: Box
) -> sparse.csr_array:
    matrix = Differences(name, gradient, *box)(x)
    return sparse.csr_array((matrix + matrix.T) / 2)
