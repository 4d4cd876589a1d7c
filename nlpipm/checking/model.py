"""One view of either kind of problem, built without the engine's adapters so as to check them."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from nlpipm.arrays import Vector
from nlpipm.evaluation.coercion import as_bounds, as_matrix, as_vector
from nlpipm.evaluation.differences.jacobians import complete
from nlpipm.evaluation.memo import remember_last
from nlpipm.problem import Pattern, Problem, StructuredProblem

DERIVATIVE_OF = {
    "objective": "gradient",
    "equalities": "equality_jacobian",
    "inequalities": "inequality_jacobian",
}


class Model:
    """The objective, equalities and inequalities as three blocks of rows; absent ones are empty."""

    def __init__(self, problem: Problem | StructuredProblem) -> None:
        if not isinstance(problem, Problem):
            problem = as_callbacks(problem)
        for function, derivative in DERIVATIVE_OF.items():
            if getattr(problem, function) is None and getattr(problem, derivative) is not None:
                raise ValueError(f"{derivative} is given without {function}")
        self.problem, self.approximated = complete(problem)
        self.x0 = as_vector("x0", problem.x0)
        self.size = self.x0.size
        self.lower, self.upper = as_bounds(problem.lower, problem.upper, self.size)

    def values(self, block: str, x: Vector) -> Vector:
        function = getattr(self.problem, block)
        if function is None:
            return np.empty(0)
        size = 1 if block == "objective" else None
        return as_vector(f"the result of {block}", function(x.copy()), size)

    def jacobian(self, block: str, x: Vector, rows: int | None) -> sparse.csr_array:
        function = getattr(self.problem, DERIVATIVE_OF[block])
        if function is None:
            return sparse.csr_array((0, self.size))
        name, value = f"the result of {DERIVATIVE_OF[block]}", function(x.copy())
        if block == "objective":
            value = as_vector(name, value, self.size)
        return as_matrix(name, value, rows, self.size)

    def measure(self, x: Vector) -> tuple[list[Vector], list[sparse.csr_array]]:
        """The values and the Jacobian of each block."""
        values = {block: self.values(block, x) for block in DERIVATIVE_OF}
        return [*values.values()], [self.jacobian(b, x, rows.size) for b, rows in values.items()]

    def values_nearby(self, x: Vector) -> Vector | None:
        """All the rows at a point of our own choosing, or None if it is outside their domain."""
        x = np.clip(x, self.lower, self.upper)
        with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
            values = np.concatenate([self.values(block, x) for block in DERIVATIVE_OF])
            return values if np.isfinite(values).all() else None
        return None

    def slopes_nearby(self, x: Vector) -> sparse.csr_array | None:
        """Likewise their Jacobian."""
        with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
            slopes = sparse.vstack(self.measure(np.clip(x, self.lower, self.upper))[1], "csr")
            return slopes if np.isfinite(slopes.data).all() else None
        return None

    def hessian(self, x: Vector, weight: float, lam: Vector, pi: Vector) -> sparse.csr_array:
        assert self.problem.hessian is not None
        value = self.problem.hessian(x.copy(), weight, lam.copy(), pi.copy())
        return as_matrix("the result of hessian", value, self.size, self.size)


def as_callbacks(problem: StructuredProblem) -> Problem:
    structure, size = problem.structure, np.size(problem.x0)
    split, rows = structure.equalities, structure.equalities + structure.inequalities
    values, derivatives = remember_last(problem.values), remember_last(problem.derivatives)

    def constraints(x: Vector) -> Vector:
        return as_vector("the constraints from values", values(x)[1], rows)

    def jacobian(x: Vector) -> sparse.csr_array:
        entries = derivatives(x)[1]
        return _assemble("the Jacobian from derivatives", entries, structure.jacobian, rows, size)

    def hessian(x: Vector, weight: float, lam: Vector, pi: Vector) -> sparse.csr_array:
        assert structure.hessian is not None
        entries = problem.hessian(x, weight, np.concatenate([lam, pi]))
        half = _assemble("the result of hessian", entries, structure.hessian, size, size)
        return half + half.T - sparse.diags_array(half.diagonal())

    return Problem(
        x0=problem.x0,
        lower=problem.lower,
        upper=problem.upper,
        objective=lambda x: values(x)[0],
        gradient=lambda x: derivatives(x)[0],
        equalities=lambda x: constraints(x)[:split],
        equality_jacobian=lambda x: jacobian(x)[:split],
        inequalities=lambda x: constraints(x)[split:],
        inequality_jacobian=lambda x: jacobian(x)[split:],
        hessian=None if structure.hessian is None else hessian,
    )


def _assemble(name: str, values: Vector, at: Pattern, rows: int, columns: int) -> sparse.csr_array:
    entries = as_vector(name, values, len(at.rows))
    return sparse.csr_array((entries, (at.rows, at.columns)), shape=(rows, columns))
