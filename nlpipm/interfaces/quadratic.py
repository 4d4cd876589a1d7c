"""Linear and quadratic programs from matrices."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nlpipm.arrays import Matrix, Vector, largest
from nlpipm.evaluation.bounds import NO_BOUND
from nlpipm.evaluation.coercion import as_bounds, as_matrix, as_vector, require_finite
from nlpipm.problem import Pattern, Structure
from nlpipm.result import Result
from nlpipm.solver import solve

_SYMMETRY_TOLERANCE = 1e-8


class QuadraticProgram:
    """min x'Qx/2 + c'x subject to A_eq x = b_eq, A_ub x <= b_ub and lower <= x <= upper.

    A `StructuredProblem`, for use with a `Solver`. `Q` is the whole symmetric matrix, or `None`.
    """

    def __init__(
        self,
        Q: Matrix | None,
        c: ArrayLike,
        *,
        A_eq: Matrix | None = None,
        b_eq: ArrayLike | None = None,
        A_ub: Matrix | None = None,
        b_ub: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        x0: ArrayLike | None = None,
    ) -> None:
        self._linear = as_vector("c", c)
        require_finite("c", self._linear)
        size = self._linear.size
        self.lower, self.upper = as_bounds(lower, upper, size)
        self.x0 = np.zeros(size) if x0 is None else as_vector("x0", x0, size)
        self._quadratic = sparse.csr_array((size, size)) if Q is None else _symmetric(Q, size)
        equalities, targets = _rows("eq", A_eq, b_eq, size)
        inequalities, limits = _rows("ub", A_ub, b_ub, size)
        self._matrix = sparse.vstack([equalities, inequalities], format="csr")
        self._right_side = np.concatenate([targets, limits])
        jacobian, triangle = self._matrix.tocoo(), sparse.tril(self._quadratic, format="coo")
        self._jacobian, self._triangle = jacobian.data, triangle.data
        self.structure = Structure(
            equalities=targets.size,
            inequalities=limits.size,
            jacobian=Pattern(jacobian.row.astype(np.intp), jacobian.col.astype(np.intp)),
            hessian=Pattern(triangle.row.astype(np.intp), triangle.col.astype(np.intp)),
        )

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective = x @ (0.5 * (self._quadratic @ x) + self._linear)
        return float(objective), self._matrix @ x - self._right_side

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        return self._quadratic @ x + self._linear, self._jacobian

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        return objective_weight * self._triangle


def solve_qp(
    Q: Matrix | None,
    c: ArrayLike,
    *,
    A_eq: Matrix | None = None,
    b_eq: ArrayLike | None = None,
    A_ub: Matrix | None = None,
    b_ub: ArrayLike | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    **options: Any,
) -> Result:
    """Minimise x'Qx/2 + c'x with A_eq x = b_eq, A_ub x <= b_ub and lower <= x <= upper.

    `lam` and `pi` of the result belong to the rows of `A_eq` and `A_ub`, and `options` are those
    of `solve`. Where `Q` is not positive semidefinite the answer is a local one.
    """
    program = QuadraticProgram(
        Q, c, A_eq=A_eq, b_eq=b_eq, A_ub=A_ub, b_ub=b_ub, lower=lower, upper=upper, x0=x0
    )
    return solve(program, **options)


def solve_lp(
    c: ArrayLike,
    *,
    A_eq: Matrix | None = None,
    b_eq: ArrayLike | None = None,
    A_ub: Matrix | None = None,
    b_ub: ArrayLike | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    **options: Any,
) -> Result:
    """Minimise c'x, as `solve_qp` does. Unlike in SciPy's `linprog`, x is free by default."""
    program = QuadraticProgram(
        None, c, A_eq=A_eq, b_eq=b_eq, A_ub=A_ub, b_ub=b_ub, lower=lower, upper=upper, x0=x0
    )
    return solve(program, **options)


def _symmetric(value: Matrix, size: int) -> sparse.csr_array:
    matrix = as_matrix("Q", value, size, size)
    require_finite("Q", matrix)
    skew = (matrix - matrix.T).tocoo()
    if largest(skew.data) > _SYMMETRY_TOLERANCE * largest(matrix.data):
        worst = np.abs(skew.data).argmax()
        i, j = skew.row[worst], skew.col[worst]
        raise ValueError(
            f"Q is not symmetric: Q[{i}, {j}] is {matrix[i, j]} but Q[{j}, {i}] is "
            f"{matrix[j, i]}. Give the whole matrix, not one triangle"
        )
    return (matrix + matrix.T) / 2


def _rows(
    kind: str, matrix: Matrix | None, right_side: ArrayLike | None, size: int
) -> tuple[sparse.csr_array, Vector]:
    if matrix is None and right_side is None:
        return sparse.csr_array((0, size)), np.empty(0)
    if matrix is None or right_side is None:
        raise ValueError(f"A_{kind} and b_{kind} must be given together")
    rows = as_matrix(f"A_{kind}", matrix, None, size)
    values = as_vector(f"b_{kind}", right_side, rows.shape[0])
    require_finite(f"A_{kind}", rows)
    if kind == "ub":  # a row without a limit becomes 0 <= 1, and so keeps its place in `pi`
        unlimited = values >= NO_BOUND
        rows.data[np.repeat(unlimited, np.diff(rows.indptr))] = 0.0
        values[unlimited] = 1.0
    require_finite(f"b_{kind}", values)
    return rows, values
