"""A solution as a JAX function of its parameters."""

import math
import threading
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from nlpipm.arrays import Vector
from nlpipm.evaluation.coercion import as_bounds, as_vector
from nlpipm.evaluation.scaled_problem import BadStart
from nlpipm.interfaces.derivatives import derivative_or_nan
from nlpipm.interfaces.jax.problem import Function, JaxProblem, jax, jnp
from nlpipm.result import Result
from nlpipm.solver import Solver


def build_solution(
    *,
    x0: ArrayLike,
    objective: Function,
    equalities: Function | None = None,
    inequalities: Function | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    **options: Any,
) -> Callable[[Any], jax.Array]:
    """The function from p to the x that minimises objective(x, p), as in `build_problem`.

    p is an array or a tree of them. The function works under `jit`, `vmap` and one order of
    differentiation in either mode. A solve that fails, or a derivative that does not exist, gives
    NaN and a `RuntimeWarning`. The options are those of `solve`.
    """
    start = as_vector("x0", x0)
    bounds = as_bounds(lower, upper, start.size)
    Solver(**options).close()  # so that a wrong option is refused here, and not in a trace

    @cache
    def for_shapes(tree: Any, shapes: tuple[tuple[int, ...], ...]) -> Function:
        ends = np.cumsum([0, *map(math.prod, shapes)])

        def unflattened(function: Function, x: jax.Array, p: jax.Array) -> Any:
            leaves = (p[a:b].reshape(s) for a, b, s in zip(ends, ends[1:], shapes, strict=False))
            return function(x, tree.unflatten(leaves))

        functions = (f and partial(unflattened, f) for f in (objective, equalities, inequalities))
        problem = JaxProblem(start, bounds, np.ones(ends[-1]), *functions)
        return jax.jit(_differentiable(_Host(problem, Solver(**options))))

    def solution(p: Any) -> jax.Array:
        leaves, tree = jax.tree.flatten(p)
        flat = jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, leaves)])
        return for_shapes(tree, tuple(map(jnp.shape, leaves)))(flat)

    return solution


class _Host:
    """The solves, which JAX calls back for. Only the last one's factors are kept."""

    def __init__(self, problem: JaxProblem, solver: Solver) -> None:
        self.problem, self._solver, self._lock = problem, solver, threading.RLock()
        self._last: Result | str = ""

    def solve(self, p: Vector) -> Vector:
        with self._lock:
            self.problem.parameters, self._last = p, ""
            try:
                result = self._solver.solve(self.problem)
                self._last = result if result.success else result.message
            except BadStart as error:
                self._last = str(error)
            if isinstance(self._last, Result):
                return self._last.x
            warnings.warn(f"The solution is NaN: {self._last}", RuntimeWarning, stacklevel=1)
        return np.full(self.problem.x0.size, np.nan)

    def product(self, is_adjoint: bool, p: Vector, seed: Vector) -> Vector:
        """From (dp, anything) to (0, dx), or the transpose of that."""
        with self._lock:
            if not self._last or not np.array_equal(p, self.problem.parameters):
                self.solve(p)
            product, size = np.zeros(len(seed)), self.problem.x0.size
            failure = self._last if isinstance(self._last, str) else None
            by = self._conditions_by_parameters()
            of = sparse.eye_array(size, by.shape[0])
            if is_adjoint:
                of = seed[None, len(p) :] @ of
                product[: len(p)] = derivative_or_nan(self._solver, failure, by, of)[0]
            else:
                by = by @ seed[: len(p), None] if failure is None else np.zeros((by.shape[0], 1))
                product[len(p) :] = derivative_or_nan(self._solver, failure, by, of)[:, 0]
            return product

    def _conditions_by_parameters(self) -> LinearOperator:
        problem, size, last = self.problem, self.problem.x0.size, self._last
        rows = size + problem.structure.equalities + problem.structure.inequalities

        def applied(function: Function, seed: Vector) -> Vector:
            assert isinstance(last, Result)
            return problem.call(function, last.x, np.append(last.lam, last.pi), seed.ravel())

        return LinearOperator(
            (rows + 2 * size, len(problem.parameters)),
            matvec=lambda seed: np.pad(applied(problem.push_forward, seed), (0, 2 * size)),
            rmatvec=lambda seed: applied(problem.pull_back, seed[:rows]),
            dtype=float,
        )


def _differentiable(host: _Host) -> Function:
    size = host.problem.x0.size

    @jax.custom_jvp
    def solution(p: jax.Array) -> jax.Array:
        return _on_host(host.solve, size, p)

    @solution.defjvp
    def tangent(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Any, Any]:
        p = _first_order_only(*primals)
        x = solution(p)

        def product(is_adjoint: bool, _: Function, seed: jax.Array) -> jax.Array:
            # With x among its arguments, it waits for the solve whose factors it uses.
            return _on_host(lambda p, v, _: host.product(is_adjoint, p, v), len(seed), p, seed, x)

        # This is how JAX takes a linear map with its transpose. The map must be square.
        seed, maps = jnp.pad(tangents[0], (0, size)), (partial(product, k) for k in (False, True))
        return x, jax.lax.custom_linear_solve(lambda v: v, seed, *maps)[len(p) :]

    return solution


@jax.custom_jvp
def _first_order_only(p: jax.Array) -> jax.Array:
    return p


@_first_order_only.defjvp
def _refuse(*_: Any) -> Any:
    raise NotImplementedError("nlpipm gives the first derivative of a solution, and no higher one")


def _on_host(function: Callable[..., Vector], size: int, *arguments: jax.Array) -> jax.Array:
    """Numbers cross as bytes, since JAX's thread would round them if only ours is in float64."""
    dtype = arguments[0].dtype

    def on_bytes(_: jax.Array, *given: jax.Array) -> Any:
        numbers = (np.array(each).ravel().view(dtype).astype(np.float64) for each in given)
        return function(*numbers).astype(dtype).view(np.uint8).reshape(size, -1)

    shape = jax.ShapeDtypeStruct((size, dtype.itemsize), np.uint8)
    sent = (jax.lax.bitcast_convert_type(each, np.uint8) for each in arguments)
    # A loop can strip a function of its rule. JAX would then give bytes a slope of 0, where a
    # float makes it refuse.
    found = jax.pure_callback(on_bytes, shape, arguments[0][:1], *sent, vmap_method="sequential")
    return jax.lax.bitcast_convert_type(found, dtype)
