"""Exact sparse derivatives from functions written in JAX. Needs the `jax` extra."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nlpipm.arrays import Indices, Vector
from nlpipm.evaluation.coercion import as_bounds, as_vector
from nlpipm.problem import Pattern, Structure, StructuredProblem

try:
    import asdex
    import jax
    import jax.numpy as jnp
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"nlpipm.jax needs {error.name}: pip install 'nlpipm[jax]'", name=error.name
    ) from error

_Function = Callable[..., Any]
_MOST_DENSE_ENTRIES = 4_000_000
_LONG_ROW = 100


def build_problem(
    *,
    x0: ArrayLike,
    objective: _Function,
    equalities: _Function | None = None,
    inequalities: _Function | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
) -> StructuredProblem:
    """min objective(x) with equalities(x) = 0, inequalities(x) <= 0 and lower <= x <= upper.

    The functions must be traceable by `jax.jit`; constraints may return an array of any shape or
    a list of them. They run in float64, and JAX's global configuration is left as it is.
    """
    start = as_vector("x0", x0)
    bounds = as_bounds(lower, upper, start.size)
    with jax.enable_x64(True), warnings.catch_warnings():
        warnings.simplefilter("ignore", asdex.DenseColoringWarning)
        return _JaxProblem(start, *bounds, objective, equalities, inequalities)


class _JaxProblem:
    def __init__(
        self,
        x0: Vector,
        lower: Vector,
        upper: Vector,
        objective: _Function,
        equalities: _Function | None,
        inequalities: _Function | None,
    ) -> None:
        self.x0, self.lower, self.upper = x0, lower, upper
        given = {"objective": objective, "equalities": equalities, "inequalities": inequalities}
        f, g, h = flat = [_flat(*named) for named in given.items()]
        sizes = [_output_size(*named, x0) for named in zip(given, flat, strict=True)]
        if sizes[0] != 1:
            raise ValueError(f"objective must return one number, but returns {sizes[0]}")

        def constraints(x: jax.Array) -> jax.Array:
            return jnp.concatenate([g(x), h(x)])

        def lagrangian(x: jax.Array, weight: jax.Array, multipliers: jax.Array) -> jax.Array:
            return weight * f(x)[0] + jnp.sum(multipliers * constraints(x))

        rows = sizes[1] + sizes[2]
        jacobian_pattern, jacobian = _sparse_jacobian(constraints, x0, rows)
        hessian_pattern, hessian = _sparse_hessian(lagrangian, x0, rows)
        self.structure = Structure(
            equalities=sizes[1],
            inequalities=sizes[2],
            jacobian=jacobian_pattern,
            hessian=hessian_pattern,
        )
        gradient = jax.grad(lambda x: f(x)[0])
        self._values = jax.jit(lambda x: (f(x)[0], constraints(x)))
        self._derivatives = jax.jit(lambda x: (gradient(x), jacobian(x)))
        self._hessian = jax.jit(hessian)

    def values(self, x: Vector) -> tuple[float, Vector]:
        with jax.enable_x64(True):
            objective, constraints = self._values(x)
            return float(objective), np.array(constraints)

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        with jax.enable_x64(True):
            gradient, jacobian = self._derivatives(x)
            return np.array(gradient), np.array(jacobian)

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        with jax.enable_x64(True):
            return np.array(self._hessian(x, np.float64(objective_weight), multipliers))


def _flat(name: str, function: _Function | None) -> _Function:
    def flat(x: jax.Array) -> jax.Array:
        parts = [] if function is None else jax.tree.leaves(function(x))
        if any(jnp.result_type(part) == np.bool_ for part in parts):
            raise ValueError(f"{name} returns a comparison, not a number: write a - b for a <= b")
        return jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, parts)])

    return flat


def _output_size(name: str, function: _Function, x0: Vector) -> int:
    try:
        traced = jax.make_jaxpr(function)(x0)
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            f"JAX cannot trace {name}: use jax.numpy in place of numpy and math, "
            "and jnp.where in place of `if`"
        ) from error
    if any(isinstance(held, jax.Array) and held.dtype == np.float32 for held in traced.consts):
        warnings.warn(
            f"{name} uses a float32 JAX array, which holds only 7 digits; keep constants in NumPy",
            stacklevel=5,
        )
    return int(traced.out_avals[0].size)


def _sparse_jacobian(function: _Function, x0: Vector, count: int) -> tuple[Pattern, _Function]:
    shape = (count, x0.size)
    rows, columns = _detect(function, shape, x0)
    # One long row would give every column its own colour, so such rows go by reverse mode.
    long = np.bincount(rows, minlength=count)[rows] > _LONG_ROW
    parts = [
        _jacobian_rows(function, rows[chosen], columns[chosen], shape, mode)
        for chosen, mode in ((~long, "fwd"), (long, "rev"))
        if chosen.any()
    ]
    order = np.argsort(long, kind="stable")
    pattern = Pattern(rows[order], columns[order])
    return pattern, lambda x: jnp.concatenate([jnp.zeros(0), *(part(x) for part in parts)])


def _jacobian_rows(
    function: _Function, rows: Indices, columns: Indices, shape: tuple[int, int], mode: Any
) -> _Function:
    kept, renumbered = np.unique(rows, return_inverse=True)
    sparsity = _sparsity(renumbered, columns, (kept.size, shape[1]))
    colouring = asdex.jacobian_coloring_from_sparsity(sparsity, mode=mode)
    selected = function if kept.size == shape[0] else lambda x: function(x)[kept]
    compressed = asdex.compressed_jacobian_from_coloring(selected, colouring)
    return lambda x: asdex.decompress_data(compressed(x), colouring)


def _sparse_hessian(lagrangian: _Function, x0: Vector, count: int) -> tuple[Pattern, _Function]:
    shape = (x0.size, x0.size)
    rows, columns = _detect(jax.grad(lagrangian), shape, x0, np.float64(1), np.ones(count))
    # Detection may overestimate one triangle only, and star colouring needs symmetry.
    both = np.union1d(rows * x0.size + columns, columns * x0.size + rows)
    rows, columns = np.divmod(both, x0.size)
    triangle = np.flatnonzero(rows >= columns)
    colouring = asdex.hessian_coloring_from_sparsity(_sparsity(rows, columns, shape))

    def values(x: jax.Array, weight: jax.Array, multipliers: jax.Array) -> jax.Array:
        if not triangle.size:
            return jnp.zeros(0)
        compressed = asdex.compressed_hessian_from_coloring(
            lambda point: lagrangian(point, weight, multipliers), colouring
        )
        return asdex.decompress_data(compressed(x), colouring)[triangle]

    return Pattern(rows[triangle], columns[triangle]), values


def _detect(function: _Function, shape: tuple[int, int], *arguments: Any) -> Pattern:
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
