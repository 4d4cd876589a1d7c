"""Exact sparse derivatives from functions written in JAX."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nlpipm.arrays import Indices, Vector
from nlpipm.evaluation.coercion import as_bounds, as_vector
from nlpipm.interfaces.extras import needs_extra
from nlpipm.problem import Pattern, Structure, StructuredProblem

with needs_extra("jax"):
    import asdex
    import jax
    import jax.numpy as jnp

Function = Callable[..., Any]
_At = tuple[Vector, Vector]
_MOST_DENSE_ENTRIES = 4_000_000
_LONG_ROW = 100
_NAMES = "objective", "equalities", "inequalities"


def build_problem(
    *,
    x0: ArrayLike,
    objective: Function,
    equalities: Function | None = None,
    inequalities: Function | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
) -> StructuredProblem:
    """min objective(x) with equalities(x) = 0, inequalities(x) <= 0 and lower <= x <= upper.

    The functions must be traceable by `jax.jit`; constraints may return an array of any shape or
    a list of them. They run in float64, and JAX's global configuration is left as it is.
    """
    start = as_vector("x0", x0)
    bounds = as_bounds(lower, upper, start.size)
    functions = (f and (lambda x, p, f=f: f(x)) for f in (objective, equalities, inequalities))
    return JaxProblem(start, bounds, np.empty(0), *functions)


class JaxProblem:
    """The objective, the equalities and the inequalities take x and the vector `parameters`."""

    def __init__(
        self, x0: Vector, bounds: tuple[Vector, Vector], parameters: Vector, *functions: Any
    ) -> None:
        self.x0, (self.lower, self.upper), self.parameters = x0, bounds, parameters
        with jax.enable_x64(True), warnings.catch_warnings():
            warnings.simplefilter("ignore", asdex.DenseColoringWarning)
            self._derive(dict(zip(_NAMES, functions, strict=True)), (x0, parameters))

    def _derive(self, given: dict[str, Function | None], at: _At) -> None:
        f, g, h = flat = [_flat(*named) for named in given.items()]
        sizes = [_output_size(*named, at) for named in zip(given, flat, strict=True)]
        if sizes[0] != 1:
            raise ValueError(f"objective must return one number, but returns {sizes[0]}")

        def constraints(x: jax.Array, p: jax.Array) -> jax.Array:
            return jnp.concatenate([g(x, p), h(x, p)])

        def lagrangian(x: jax.Array, p: jax.Array, weight: Any, y: jax.Array) -> jax.Array:
            return weight * f(x, p)[0] + jnp.sum(y * constraints(x, p))

        def conditions(x: jax.Array, y: jax.Array) -> Function:
            return lambda p: jnp.append(jax.grad(lagrangian)(x, p, 1.0, y), constraints(x, p))

        rows = sizes[1] + sizes[2]
        jacobian_pattern, jacobian = _sparse_jacobian(constraints, at, rows)
        hessian_pattern, hessian = _sparse_hessian(lagrangian, at, rows)
        self.structure = Structure(
            equalities=sizes[1],
            inequalities=sizes[2],
            jacobian=jacobian_pattern,
            hessian=hessian_pattern,
        )
        gradient = jax.grad(lambda x, p: f(x, p)[0])
        self._values = jax.jit(lambda x, p: jnp.append(f(x, p), constraints(x, p)))
        self._derivatives = jax.jit(lambda x, p: jnp.append(gradient(x, p), jacobian(x, p)))
        self._hessian = jax.jit(hessian)
        self.push_forward = jax.jit(lambda x, p, y, v: jax.jvp(conditions(x, y), [p], [v])[1])
        """The derivative of (grad L, g, h) by p, times v."""
        self.pull_back = jax.jit(lambda x, p, y, v: jax.vjp(conditions(x, y), p)[1](v)[0])
        """Its transpose, times v."""

    def values(self, x: Vector) -> tuple[float, Vector]:
        found = self.call(self._values, x)
        return float(found[0]), found[1:]

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        found = self.call(self._derivatives, x)
        return found[: len(x)], found[len(x) :]

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        return self.call(self._hessian, x, np.float64(objective_weight), multipliers)

    def call(self, function: Function, x: Vector, *others: Any) -> Vector:
        with jax.enable_x64(True):
            return np.array(function(x, self.parameters, *others))


def _flat(name: str, function: Function | None) -> Function:
    def flat(x: jax.Array, p: jax.Array) -> jax.Array:
        parts = [] if function is None else jax.tree.leaves(function(x, p))
        if any(jnp.result_type(part) == np.bool_ for part in parts):
            raise ValueError(f"{name} returns a comparison, not a number: write a - b for a <= b")
        return jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, parts)])

    return flat


def _output_size(name: str, function: Function, at: _At) -> int:
    try:
        traced = jax.make_jaxpr(function)(*at)
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            f"JAX cannot trace {name}: use jax.numpy in place of numpy and math, "
            "and jnp.where in place of `if`"
        ) from error
    if any(isinstance(held, jax.Array) and held.dtype == np.float32 for held in traced.consts):
        warnings.warn(
            f"{name} uses a float32 JAX array, which holds only 7 digits; keep constants in NumPy",
            stacklevel=6,
        )
    return int(traced.out_avals[0].size)


def _sparse_jacobian(function: Function, at: _At, count: int) -> tuple[Pattern, Function]:
    shape = (count, at[0].size)
    rows, columns = _detect(function, shape, *at)
    # One long row would give every column its own colour, so such rows go by reverse mode.
    long = np.bincount(rows, minlength=count)[rows] > _LONG_ROW
    parts = [
        _jacobian_rows(function, rows[chosen], columns[chosen], shape, mode)
        for chosen, mode in ((~long, "fwd"), (long, "rev"))
        if chosen.any()
    ]
    order = np.argsort(long, kind="stable")
    pattern = Pattern(rows[order], columns[order])
    return pattern, lambda x, p: jnp.concatenate([jnp.zeros(0), *(part(x, p) for part in parts)])


def _jacobian_rows(
    function: Function, rows: Indices, columns: Indices, shape: tuple[int, int], mode: Any
) -> Function:
    kept, renumbered = np.unique(rows, return_inverse=True)
    sparsity = _sparsity(renumbered, columns, (kept.size, shape[1]))
    colouring = asdex.jacobian_coloring_from_sparsity(sparsity, mode=mode)
    chosen = slice(None) if kept.size == shape[0] else kept

    def values(x: jax.Array, p: jax.Array) -> jax.Array:
        compress = asdex.compressed_jacobian_from_coloring
        compressed = compress(lambda point: function(point, p)[chosen], colouring)
        return asdex.decompress_data(compressed(x), colouring)

    return values


def _sparse_hessian(lagrangian: Function, at: _At, count: int) -> tuple[Pattern, Function]:
    shape = (size := at[0].size, size)
    rows, columns = _detect(jax.grad(lagrangian), shape, *at, np.float64(1), np.ones(count))
    # Detection may overestimate one triangle only, and star colouring needs symmetry.
    both = np.union1d(rows * size + columns, columns * size + rows)
    rows, columns = np.divmod(both, size)
    triangle = np.flatnonzero(rows >= columns)
    colouring = asdex.hessian_coloring_from_sparsity(_sparsity(rows, columns, shape))

    def values(x: jax.Array, *others: jax.Array) -> jax.Array:
        if not triangle.size:
            return jnp.zeros(0)
        compressed = asdex.compressed_hessian_from_coloring(
            lambda point: lagrangian(point, *others), colouring
        )
        return asdex.decompress_data(compressed(x), colouring)[triangle]

    return Pattern(rows[triangle], columns[triangle]), values


def _detect(function: Function, shape: tuple[int, int], *arguments: Any) -> Pattern:
    """Where the Jacobian by the first argument can be non-zero, at any point."""
    try:
        found = asdex.jacobian_sparsity(function, *arguments, argnums=0)
    except Exception as error:  # the function has been traced, so the fault is the detector's
        if shape[0] * shape[1] > _MOST_DENSE_ENTRIES:
            raise ValueError(
                f"the sparsity cannot be detected, and {shape} is too large to treat as dense: "
                f"{error}"
            ) from error
        return Pattern(*np.indices(shape).reshape(2, -1))
    return Pattern(np.asarray(found.rows, dtype=np.intp), np.asarray(found.cols, dtype=np.intp))


def _sparsity(rows: Indices, columns: Indices, shape: tuple[int, int]) -> asdex.SparsityPattern:
    inputs = (jax.ShapeDtypeStruct((shape[1],), np.float64),)
    return asdex.SparsityPattern.from_coo(
        rows.astype(np.int32), columns.astype(np.int32), shape, input_avals=inputs
    )
