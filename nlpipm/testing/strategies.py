"""Hypothesis strategies for small problems whose outcome is known by construction.

Coefficients are small integers, so the construction is exact and a failure shrinks to something
that can be solved on paper.
"""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st
from hypothesis.strategies import DrawFn, SearchStrategy

from nlpipm.arrays import Mask, Vector
from nlpipm.evaluation.coercion import as_bounds, as_vector
from nlpipm.problem import Problem, StructuredProblem
from nlpipm.testing.examples import Example
from nlpipm.testing.polynomial import Polynomial

# What holds each variable at the planted point. Examples shrink towards the first.
_ROLES = ("nothing", "lower", "upper", "inequality", "equality")
_NON_ZERO = st.sampled_from([1, -1, 2, -2, 3, -3])


def planted_qps(
    *, max_variables: int = 5, degenerate: bool = False, badly_scaled: bool = False
) -> SearchStrategy[Example]:
    """Strictly convex QPs whose minimiser `x` is known.

    `degenerate` allows dependent active rows, zero multipliers and fixed variables.
    `badly_scaled` multiplies the objective, each row and each variable by a power of ten.
    """
    examples = _planted(_variables(max_variables), degenerate, curved=False)
    return _rescaled(examples) if badly_scaled else examples


def nonconvex_nlps(
    *, max_variables: int = 5, degenerate: bool = False, badly_scaled: bool = False
) -> SearchStrategy[Example]:
    """Quartic objectives under indefinite quadratic constraints; options as in `planted_qps`.

    Each is feasible, is bounded below and has a KKT point, but a local method may find another
    one, or a point of local infeasibility.
    """
    examples = _planted(_variables(max_variables), degenerate, curved=True)
    return _rescaled(examples) if badly_scaled else examples


def infeasible_qps(*, max_variables: int = 5) -> SearchStrategy[Example]:
    """Convex QPs with one row that contradicts a combination of the others."""
    return _contradicted(planted_qps(max_variables=max_variables))


def unbounded_qps(*, max_variables: int = 5) -> SearchStrategy[Example]:
    """Feasible convex QPs whose objective falls for ever along a ray."""
    return _opened(_variables(max_variables))


def points(problem: Problem | StructuredProblem, *, radius: float = 1.0) -> SearchStrategy[Vector]:
    """Points strictly inside the bounds of your own problem, within `radius` of its start."""
    if not 0 <= radius < np.inf:
        raise ValueError(f"radius must be finite and at least 0, not {radius}")
    start = as_vector("x0", problem.x0)
    lower, upper = as_bounds(problem.lower, problem.upper, start.size)
    start = np.clip(start, lower, upper)
    # Functions such as x ln x are singular on their bounds, which a solver never touches either.
    margin = 0.01 * np.minimum(upper - lower, radius)
    lower, upper = lower + margin, upper - margin
    # A short cycle of offsets keeps examples small however large the problem is.
    offsets = st.lists(st.integers(-100, 100), min_size=1, max_size=min(start.size, 50))
    return offsets.map(
        lambda cycle: np.clip(start + radius * np.resize(cycle, start.size) / 100, lower, upper)
    )


def _variables(most: int) -> SearchStrategy[Mask]:
    """Which of `most` variables to keep: at least one."""
    if most < 1:
        raise ValueError(f"max_variables must be at least 1, not {most}")
    flags = st.lists(st.sampled_from([False, True, True]), min_size=most, max_size=most)
    return flags.map(lambda kept: np.array(kept) if any(kept) else np.arange(most) == 0)


def _integers(draw: DrawFn, size: int, reach: int) -> Vector:
    return np.array([draw(st.integers(-reach, reach)) for _ in range(size)], dtype=float)


def _symmetric(draw: DrawFn, kept: Mask, reach: int) -> Vector:
    size = kept.size
    triangle = np.zeros((size, size))
    triangle[np.tril_indices(size)] = _integers(draw, size * (size + 1) // 2, reach)
    return (triangle + triangle.T)[np.ix_(kept, kept)]


@st.composite
def _planted(draw: DrawFn, masks: SearchStrategy[Mask], degenerate: bool, curved: bool) -> Example:
    """Choose a point, active rows and multipliers, then a cost that makes them stationary.

    Numbers are drawn for dropped variables too, so that the shrinker can drop any variable
    without disturbing the others.
    """
    kept = draw(masks)
    most, size = kept.size, int(kept.sum())
    x, x0 = _integers(draw, most, 3), _integers(draw, most, 5)
    if curved:
        cost = Polynomial(0.0, np.zeros(size), _symmetric(draw, kept, 4), np.ones(size))
    else:
        rank = draw(st.integers(0, most))
        factor = _integers(draw, rank * most, 2).reshape(rank, most)[:, kept]
        cost = Polynomial(0.0, np.zeros(size), 2 * np.eye(size) + factor.T @ factor, np.zeros(size))

    def row(normal: Vector, value: float) -> Polynomial:
        """A function with this gradient and value at the planted point."""
        bent = curved and draw(st.booleans())
        quadratic = _symmetric(draw, kept, 1) if bent else np.zeros((size, size))
        shape = Polynomial(0.0, normal[kept] - quadratic @ x[kept], quadratic, np.zeros(size))
        return replace(shape, constant=value - shape(x[kept]))

    roles = [draw(st.sampled_from(_ROLES + ("fixed",) * degenerate)) for _ in range(most)]
    multipliers = st.integers(0 if degenerate else 1, 4)
    lower, upper = np.full(most, -np.inf), np.full(most, np.inf)
    rows: dict[str, list[Polynomial]] = {"equality": [], "inequality": []}
    force = np.zeros(most)  # of the constraints on x, which the cost's gradient must cancel
    for index, role in enumerate(roles):
        for bound, side, name in ((lower, -1, "lower"), (upper, 1, "upper")):
            if role in (name, "fixed"):
                bound[index] = x[index]
                force[index] += side * draw(multipliers)
            elif gap := draw(st.sampled_from([0, 1, 5])):
                bound[index] = x[index] + side * gap
        if role in rows:
            # No entry in the pivot of a later row: active rows are triangular, so independent.
            normal = _integers(draw, most, 3)
            normal[[later > index and roles[later] in rows for later in range(most)]] = 0
            normal[index] = draw(_NON_ZERO)
            active = row(normal, 0.0)
            multiplier = draw(multipliers if role == "inequality" else st.integers(-4, 4))
            if kept[index]:
                rows[role].append(active)
                force += multiplier * normal
    for _ in range(3):  # rows that the planted point does not need
        if draw(st.booleans()):
            slack = draw(st.integers(0 if degenerate else 1, 4))
            rows["inequality"].append(row(_integers(draw, most, 3), -slack))
    if degenerate:
        for kind in rows.values():
            kind += [twin.scaled(draw(st.integers(1, 2))) for twin in kind if draw(st.booleans())]
    return Example(
        _cost=replace(cost, linear=-force[kept] - cost.gradient(x[kept])),
        _equalities=tuple(rows["equality"]),
        _inequalities=tuple(rows["inequality"]),
        _lower=lower[kept],
        _upper=upper[kept],
        _x0=x0[kept],
        x=None if curved else x[kept],
    )


@st.composite
def _rescaled(draw: DrawFn, examples: SearchStrategy[Example]) -> Example:
    example = draw(examples)
    units = 10 ** _integers(draw, example._x0.size, 2)

    def scaled(part: Polynomial) -> Polynomial:
        return part.scaled(10.0 ** draw(st.integers(-4, 4)), units)

    return Example(
        _cost=scaled(example._cost),
        _equalities=tuple(map(scaled, example._equalities)),
        _inequalities=tuple(map(scaled, example._inequalities)),
        _lower=example._lower / units,
        _upper=example._upper / units,
        _x0=example._x0 / units,
        x=None if example.x is None else example.x / units,
    )


@st.composite
def _contradicted(draw: DrawFn, examples: SearchStrategy[Example]) -> Example:
    """Farkas' lemma: a signed sum of the rows is at most 0 where they hold; ask that it be more."""
    example = draw(examples)
    size = example._x0.size
    normal = _integers(draw, size, 3)
    normal[0] = draw(_NON_ZERO)
    extra = Polynomial.affine(normal, draw(st.integers(-3, 3)))
    implied = [*example._inequalities]
    for unit, low, high in zip(np.eye(size), example._lower, example._upper, strict=True):
        sides = (Polynomial.affine(-unit, low), Polynomial.affine(unit, -high))
        implied += [side for side in sides if np.isfinite(side.constant)]
    terms = [extra, *(row.scaled(draw(st.integers(0, 2))) for row in implied)]
    terms += [row.scaled(draw(st.integers(-2, 2))) for row in example._equalities]
    denial = Polynomial.affine(
        -np.sum([term.linear for term in terms], axis=0),
        draw(st.integers(1, 4)) - sum(term.constant for term in terms),
    )
    example = replace(example, _inequalities=(*example._inequalities, extra), x=None)
    if draw(st.booleans()):
        return replace(example, _equalities=(*example._equalities, denial))
    return replace(example, _inequalities=(*example._inequalities, denial))


@st.composite
def _opened(draw: DrawFn, masks: SearchStrategy[Mask]) -> Example:
    """Add to a feasible QP a variable that lowers the cost and tightens no row."""
    base = draw(_planted(masks.map(lambda kept: kept[1:]), degenerate=False, curved=False))
    size = base._x0.size
    # The old variables become x - drift*t, so the ray need not be an axis.
    drift = _integers(draw, size, 2)
    lower = np.where(drift < 0, -np.inf, base._lower)
    upper = np.where(drift > 0, np.inf, base._upper)
    change = np.column_stack([np.eye(size), -drift])

    def extended(part: Polynomial, fall: int) -> Polynomial:
        linear = part.linear @ change
        linear[-1] -= fall
        return Polynomial(part.constant, linear, change.T @ part.quadratic @ change, 0 * linear)

    return Example(
        _cost=extended(base._cost, draw(st.integers(1, 4))),
        _equalities=tuple(extended(row, 0) for row in base._equalities),
        _inequalities=tuple(extended(row, draw(st.integers(0, 2))) for row in base._inequalities),
        _lower=np.append(lower, draw(st.sampled_from([-np.inf, 0.0]))),
        _upper=np.append(upper, np.inf),
        _x0=np.append(base._x0, 0.0),
    )
