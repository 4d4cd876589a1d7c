"""SLSQP and Ipopt on a `Problem`, with their default options and 500 iterations."""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, approx_fprime, minimize

from nlpipm import Problem
from nlpipm.arrays import Matrix, Vector

MAX_ITERATIONS = 500


def slsqp(problem: Problem) -> tuple[bool, Vector]:
    """Whether it claims success, and its point."""

    def negated(function: Any) -> Any:
        return function and (lambda x: -_dense(function(x)))

    rows = [
        {
            "type": "eq",
            "fun": negated(problem.equalities),
            "jac": negated(problem.equality_jacobian),
        },
        {
            "type": "ineq",
            "fun": negated(problem.inequalities),
            "jac": negated(problem.inequality_jacobian),
        },
    ]
    found = minimize(
        problem.objective,
        problem.x0,
        method="SLSQP",
        jac=problem.gradient,
        bounds=Bounds(problem.lower, problem.upper),
        constraints=[row for row in rows if row["fun"]],
        options={"maxiter": MAX_ITERATIONS},
    )
    return bool(found.success), found.x


def ipopt(problem: Problem) -> tuple[bool, Vector]:
    """Likewise. Without derivatives it gets SciPy's forward differences and its own L-BFGS."""
    x0 = np.asarray(problem.x0, float)
    blocks = [
        (problem.objective, problem.gradient),
        (problem.equalities, problem.equality_jacobian),
        (problem.inequalities, problem.inequality_jacobian),
    ]

    def values(x: Vector) -> Vector:
        return np.hstack([function(x) for function, _ in blocks if function])

    def slopes(x: Vector) -> Matrix:
        if problem.gradient is None:
            return np.atleast_2d(approx_fprime(x, values))
        return np.vstack([_dense(derivative(x)) for _, derivative in blocks if derivative])

    n, m = len(x0), len(values(x0)) - 1
    equalities = np.size(problem.equalities(x0)) if problem.equalities else 0
    kept = [_Call("values", values, [n], (m + 1, 1)), _Call("slopes", slopes, [n], (m + 1, n))]
    x, p, weight, y = (casadi.MX.sym("x", size) for size in (n, 0, 1, m))
    v, dv = (call(x) for call in kept)
    options: dict[str, Any] = {
        "grad_f": casadi.Function("grad_f", [x, p], [v[0], dv[0, :].T]),
        "jac_g": casadi.Function("jac_g", [x, p], [v[1:, 0], dv[1:, :]]),
        "ipopt": {"print_level": 0, "sb": "yes", "max_iter": MAX_ITERATIONS},
        **dict.fromkeys(["print_time", "calc_lam_p", "show_eval_warnings"], False),
        "no_nlp_grad": True,
    }
    if (hessian := problem.hessian) is None:
        options["ipopt"]["hessian_approximation"] = "limited-memory"
    else:
        kept.append(
            _Call(
                "hessian",
                lambda x, w, y: _dense(hessian(x, w[0], y[:equalities], y[equalities:])),
                [n, 1, m],
                (n, n),
            )
        )
        triangle = casadi.triu(kept[-1](x, weight, y))
        options["hess_lag"] = casadi.Function("hess_lag", [x, p, weight, y], [triangle])
    nlp: Any = {"x": x, "f": v[0], "g": v[1:, 0]}
    solver: Any = casadi.nlpsol("peer", "ipopt", nlp, options)
    lowest = np.where(np.arange(m) < equalities, 0.0, -np.inf)
    found = solver(x0=x0, lbx=problem.lower, ubx=problem.upper, lbg=lowest, ubg=0)
    return solver.stats()["success"], found["x"].full().ravel()


def _dense(matrix: Matrix) -> Vector:
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


class _Call(casadi.Callback):
    """A Python function of vectors as one of CasADi's."""

    def __init__(
        self, name: str, function: Callable[..., Any], sizes: list[int], shape: tuple[int, int]
    ) -> None:
        super().__init__()
        self._function, self._sizes, self._shape = function, sizes, shape
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity.dense(self._sizes[index], 1)

    def get_sparsity_out(self, index: int) -> Any:
        return casadi.Sparsity.dense(*self._shape)

    def eval(self, arguments: Any) -> list[Any]:
        return [self._function(*(argument.full().ravel() for argument in arguments))]
