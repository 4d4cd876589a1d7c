"""An .nl file as a `Model`: CasADi differentiates its terms, and they are summed here."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from nlpipm.arrays import Indices, Vector, scatter_add
from nlpipm.interfaces.ampl.header import Damaged
from nlpipm.interfaces.ampl.operators import Shape, build
from nlpipm.interfaces.ampl.terms import Group, Groups
from nlpipm.interfaces.casadi.buffers import Buffered, ca, pattern_of
from nlpipm.kernels.coordinates import Coordinates
from nlpipm.problem import Pattern, joined

LEAST_REPEATS = 50
"""A rarer shape joins the rest of the model: a function of its own costs a call each time."""
MOST_REPEATED_VARIABLES = 30
"""A wider one does too: each of its terms would hold a whole dense Hessian."""
BUNDLE = 16
"""Terms in one call. CasADi's cost of a call is many times that of a small term."""


class _Terms(NamedTuple):
    """`function(variables, constants)` gives some terms; each array has a row for each use."""

    function: ca.Function
    columns: Indices
    constants: Vector
    rows: Indices
    weights: Vector


class _Block:
    """Terms and their derivatives, at every use at once."""

    def __init__(self, terms: _Terms, exact: bool) -> None:
        self._terms, uses = terms, len(terms.rows)
        v, p = inputs = terms.function.sx_in()
        values = terms.function(v, p)
        jacobian, y = ca.jacobian(values, v), ca.SX.sym("y", values.numel())
        hessian = ca.triu(ca.hessian(ca.dot(y, values), v)[0]) if exact else ca.SX(0, 0)

        def repeated(inputs: list[ca.SX], output: ca.SX) -> Buffered:
            nonzeros = ca.sparsity_cast(output, ca.Sparsity.dense(output.nnz()))
            return Buffered(ca.Function("terms", inputs, [nonzeros]).map(uses))

        self._values, self._jacobian = repeated(inputs, values), repeated(inputs, jacobian)
        self._hessian = repeated([v, p, y], hessian)
        term, variable = pattern_of(jacobian.sparsity())
        self._entry_weights = terms.weights[:, term].ravel()
        self.rows = terms.rows.ravel()
        self.jacobian_pattern = terms.rows[:, term].ravel(), terms.columns[:, variable].ravel()
        i, j = (terms.columns[:, part].ravel() for part in pattern_of(hessian.sparsity()))
        self.hessian_pattern = np.minimum(i, j), np.maximum(i, j)

    def values(self, x: Vector) -> Vector:
        return self._values(*self._inputs(x))[0] * self._terms.weights.ravel()

    def jacobian(self, x: Vector) -> Vector:
        return self._jacobian(*self._inputs(x))[0] * self._entry_weights

    def hessian(self, x: Vector, y: Vector) -> Vector:
        weights = y[self._terms.rows] * self._terms.weights
        return self._hessian(*self._inputs(x), weights.ravel())[0]

    def _inputs(self, x: Vector) -> tuple[Vector, Vector]:
        return x[self._terms.columns].ravel(), self._terms.constants.ravel()


class NlModel:
    """Row number `count`, after the constraints, is the objective."""

    def __init__(
        self,
        size: int,
        count: int,
        linear: Coordinates,
        groups: Groups,
        shared: dict[int, Groups],
        exact: bool,
    ) -> None:
        self._size, self._count, self._linear = size, count, linear
        repeated: list[_Terms] = []
        rest: list[_Terms] = []
        for terms in (_terms(*each) for each in groups.items()):
            uses, width = terms.columns.shape
            is_narrow = width <= MOST_REPEATED_VARIABLES and terms.columns.max(initial=0) < size
            (repeated if is_narrow and uses >= LEAST_REPEATS else rest).append(terms)
        repeated = [_bundled(terms) for terms in repeated]
        if rest:
            repeated.append(_as_one(rest, shared, size))
        self._blocks = blocks = [_Block(terms, exact) for terms in repeated]
        self._rows = np.concatenate([linear.rows, *(block.rows for block in blocks)])
        (rows, columns), self._jacobian_slots = _merged(
            [linear[:2], *(block.jacobian_pattern for block in blocks)], size
        )
        self._entries, self._first_of_objective = len(rows), np.searchsorted(rows, count)
        first = self._first_of_objective
        self.jacobian_pattern, self._sloped = (
            Pattern(rows[:first], columns[:first]),
            columns[first:],
        )
        pattern, self._hessian_slots = _merged((block.hessian_pattern for block in blocks), size)
        self.hessian_pattern, self._curved = pattern if exact else None, len(pattern.rows)

    def values(self, x: Vector) -> tuple[float, Vector]:
        parts = [self._linear.values * x[self._linear.columns]]
        parts += [block.values(x) for block in self._blocks]
        rows = scatter_add(self._rows, np.concatenate(parts), self._count + 1)
        return float(rows[-1]), rows[:-1]

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        parts = [self._linear.values, *(block.jacobian(x) for block in self._blocks)]
        entries = scatter_add(self._jacobian_slots, np.concatenate(parts), self._entries)
        first = self._first_of_objective
        return scatter_add(self._sloped, entries[first:], self._size), entries[:first]

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Vector:
        weights = np.append(y, objective_weight)
        parts = [np.empty(0), *(block.hessian(x, weights) for block in self._blocks)]
        return scatter_add(self._hessian_slots, np.concatenate(parts), self._curved)


def _terms(shape: Shape, group: Group) -> _Terms:
    uses = len(group.rows)
    columns, rows = (np.array(i, np.intp).reshape(uses, -1) for i in (group.columns, group.rows))
    constants, weights = (np.reshape(a, (uses, -1)) for a in (group.constants, group.weights))
    if np.isnan(constants).any() or np.isnan(weights).any():
        raise Damaged("an expression holds a constant that is not a number")
    # A constant that all the uses share, such as an exponent, is one that CasADi can simplify.
    varies = (constants != constants[0]).any(axis=0)
    v, p = ca.SX.sym("v", columns.shape[1]), ca.SX.sym("p", int(varies.sum()))
    symbols = iter(ca.vertsplit(p))
    leaves = [next(symbols) if f else ca.SX(c) for f, c in zip(varies, constants[0], strict=True)]
    function = ca.Function("term", [v, p], [ca.densify(build(shape, ca.vertsplit(v), leaves))])
    return _Terms(function, columns, np.ascontiguousarray(constants[:, varies]), rows, weights)


def _bundled(terms: _Terms) -> _Terms:
    """Copies of the last term, with no weight, fill the last bundle."""
    uses, count = len(terms.rows), -(-len(terms.rows) // BUNDLE)
    chosen = np.minimum(np.arange(count * BUNDLE), uses - 1)
    columns, constants, rows, weights = (array[chosen] for array in terms[1:])
    weights[uses:] = 0.0
    v, p = (ca.SX.sym("s", array.shape[1], BUNDLE) for array in (columns, constants))
    function = ca.Function("bundle", [ca.vec(v), ca.vec(p)], [terms.function.map(BUNDLE)(v, p).T])
    arrays: list[Any] = [a.reshape(count, -1) for a in (columns, constants, rows, weights)]
    return _Terms(function, *arrays)


def _as_one(rest: list[_Terms], shared: dict[int, Groups], size: int) -> _Terms:
    """One use of one function of all the variables, in which defined variables are computed."""
    x = ca.SX.sym("x", size)
    known = ca.vertcat(x, ca.SX.zeros(max(shared, default=size) + 1 - size))

    def applied(terms: _Terms) -> ca.SX:
        uses, width = terms.columns.shape
        variables = ca.reshape(known.nz[terms.columns.ravel().tolist()], width, uses)
        return terms.function.map(uses)(variables, ca.DM(terms.constants.T)).T

    for index, groups in shared.items():
        parts = [_terms(*each) for each in groups.items()]
        known.nz[index] = sum(ca.dot(applied(part), ca.DM(part.weights)) for part in parts)
    function = ca.Function("rest", [x, ca.SX(0, 1)], [ca.vertcat(*map(applied, rest))])
    rows = np.concatenate([terms.rows for terms in rest]).T
    weights = np.concatenate([terms.weights for terms in rest]).T
    return _Terms(function, np.arange(size)[None], np.empty((1, 0)), rows, weights)


def _merged(patterns: Iterable[tuple[Indices, Indices]], width: int) -> tuple[Pattern, Indices]:
    """Each position once, in the order of the rows; and where each entry lies among them."""
    rows, columns = joined(patterns)
    keys, slots = np.unique(rows * width + columns, return_inverse=True)
    return Pattern(*np.divmod(keys, width)), slots
