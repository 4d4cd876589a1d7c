"""SciPy's functions, with its ways to give a derivative or to ask for an estimate of one."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from nlpipm.arrays import Matrix, Vector
from nlpipm.evaluation.coercion import as_matrix, as_vector
from nlpipm.evaluation.differences.jacobians import Differences
from nlpipm.evaluation.memo import remember_last

_SCHEMES = ("2-point", "3-point", "cs")
Box = tuple[Vector, Vector]


class Function:
    """Rows with their derivatives, given or estimated, and a count of the calls to each."""

    size: int

    def __init__(self, name: str, prefix: str, box: Box, **given: Any) -> None:
        """`given` has fun, jac and hess. Errors call fun `name`, and put `prefix` on the others."""
        self._name, self._prefix, self._box, self._given = name, prefix, box, given
        self.calls: Counter[str] = Counter()
        self.differenced = not is_given(f"{prefix}jac", given["jac"])
        self.exact_hessian = is_given(f"{prefix}hess", given["hess"])
        self.has_hessian = self.exact_hessian or (
            isinstance(given["hess"], str) and not self.differenced
        )
        # Differences keep their own memory, which the solver may clear.
        self.slopes = self._slopes if self.differenced else remember_last(self._slopes)

    def values(self, x: Vector) -> Vector:
        return as_vector(f"the result of {self._name}", self._call(x), self.size)

    def hessian(self, x: Vector, *weights: Vector) -> Matrix:
        """A constraint's takes the weights of its rows."""
        if self.exact_hessian:
            self.calls["hess"] += 1
            value = self._given["hess"](x.copy(), *weights)
            return _as_square(f"the result of {self._prefix}hess", value, x.size)
        gradient = (lambda at: weights[0] @ self._slopes(at)) if weights else self.slopes
        matrix = Differences(f"{self._prefix}jac", gradient, *self._box)(x)
        return sparse.csr_array((matrix + matrix.T) / 2)

    def _set_rows(self, size: int, **details: Any) -> None:
        self.size = size
        self.differences = Differences(self._name, self._call, *self._box, rows=size, **details)

    def _call(self, x: Vector) -> Any:
        self.calls["fun"] += 1
        return self._given["fun"](x.copy())

    def _slopes(self, x: Vector) -> Any:
        self.calls["jac"] += 1
        value = self.differences(x) if self.differenced else self._given["jac"](x.copy())
        return self._shaped(f"the result of {self._prefix}jac", value, x.size)

    def _shaped(self, name: str, slopes: Any, columns: int) -> Matrix:
        return as_matrix(name, slopes, self.size, columns)


class Objective(Function):
    def __init__(
        self, fun: Any, jac: Any, hess: Any, hessp: Any, box: Box, steps: Mapping[str, Any]
    ) -> None:
        def by_products(x: Vector) -> Matrix:
            return _from_products("the result of hessp", lambda p: hessp(x.copy(), p), x.size)

        hess = by_products if hess is None and is_given("hessp", hessp) else hess
        super().__init__("fun", "", box, fun=fun, jac=jac, hess=hess)
        self._set_rows(1, **steps)

    def _shaped(self, name: str, slopes: Any, columns: int) -> Vector:
        return as_vector(name, slopes, columns)


def with_arguments(args: Any, kwargs: Any, *functions: Any) -> list[Any]:
    """Each that is a function, with its extra arguments filled in."""

    def filled(function: Any) -> Any:
        return lambda *leading: function(*leading, *args, **(kwargs or {}))

    return [filled(each) if callable(each) else each for each in functions]


def is_given(name: str, derivative: Any) -> bool:
    """Whether this is a function, as opposed to one of SciPy's ways to ask for an estimate."""
    if derivative is None or derivative is False or isinstance(derivative, HessianUpdateStrategy):
        return False
    if callable(derivative):
        return True
    if isinstance(derivative, str) and derivative in _SCHEMES:
        return False
    raise ValueError(f"{name} must be a function, None or one of {_SCHEMES}, not {derivative!r}")


def _as_square(name: str, value: Any, size: int) -> sparse.csr_array:
    if isinstance(value, LinearOperator):
        if value.shape != (size, size):
            raise ValueError(f"{name} has shape {value.shape}, expected {(size, size)}")
        return _from_products(name, value.matvec, size)
    return as_matrix(name, value, size, size)


def _from_products(name: str, product: Callable[[Vector], Any], size: int) -> sparse.csr_array:
    """The engine factorises the matrix, so it is built, one product a column."""
    indices, values = [], []
    for index in range(size):
        column = as_vector(name, product(np.eye(1, size, index)[0]), size)
        indices.append(np.flatnonzero(column))
        values.append(column[indices[-1]])
    layout = np.concatenate(values), np.concatenate(indices), np.cumsum([0, *map(len, values)])
    matrix = sparse.csr_array(layout, shape=(size, size))
    return (matrix + matrix.T) / 2  # products are often differences, and so not quite symmetric
