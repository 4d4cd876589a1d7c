"""Planted answers of sparse problems and of square systems, beyond the sizes of the test kit."""

import numpy as np
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from nlpipm import Problem, solve
from nlpipm.testing import assert_kkt

SEEDS = st.integers(0, 2**32)
unshrunk = settings(phases=[Phase.generate])
"""A seed does not shrink to anything simpler."""


def scattered(random, height, width):
    """About three entries a row, mostly near the diagonal, as along a mesh."""
    rows = np.arange(height).repeat(3)
    reach = np.where(random.random(len(rows)) < 0.1, width, 6)
    columns = (rows * width // height + random.integers(reach)) % width
    entries = random.uniform(-1, 1, len(rows)), (rows, columns)
    return sparse.csr_array(entries, shape=(height, width))


def planted_program(seed, size, is_convex, is_degenerate):
    """A problem and a KKT point of it. Where it is convex, that is its only minimiser."""
    random = np.random.default_rng(seed)
    best, count = random.uniform(-2, 2, size), size // 4
    pivots = random.permutation(size)

    def rows_on(own):  # A dominant entry in a column of its own keeps each row independent.
        return scattered(random, count, size) + 4 * sparse.eye_array(size, format="csr")[own]

    def multipliers(is_active):
        is_weak = is_degenerate & (random.random(len(is_active)) < 0.2)
        return random.uniform(0.5, 2, len(is_active)) * (is_active & ~is_weak)

    a, b = rows_on(pivots[:count]), rows_on(pivots[count : 2 * count])
    if is_degenerate:
        a = sparse.vstack([a, 2 * a[:5]], format="csr")
    a_bend, b_bend = (0.0 if is_convex else 0.05) * a, 0.1 * abs(b)
    binds, sides = random.random(count) < 0.5, np.zeros(size)
    sides[pivots[2 * count : 3 * count]] = random.choice([-1, 1], count)
    room = np.where(binds, 0, random.uniform(0.5, 2, count))
    gaps = random.choice([1, 5, np.inf], (2, size))
    force = a.T @ random.uniform(-2, 2, a.shape[0]) + b.T @ multipliers(binds)
    force += sides * multipliers(sides != 0)
    factor = scattered(random, size, size)
    bowl = factor.T @ factor + (1 if is_convex else -1) * sparse.eye_array(size)

    def hessian(x, weight, lam, pi):
        diagonal = 1.2 * weight * (x - best) ** 2 + 2 * (a_bend.T @ lam + b_bend.T @ pi)
        return weight * bowl + sparse.diags_array(diagonal)

    problem = Problem(
        x0=best + random.uniform(-3, 3, size),
        lower=best - np.where(sides < 0, 0, gaps[0]),
        upper=best + np.where(sides > 0, 0, gaps[1]),
        objective=lambda x: (d := x - best) @ (bowl @ d / 2 + 0.1 * d**3 - force),
        gradient=lambda x: bowl @ (d := x - best) + 0.4 * d**3 - force,
        equalities=lambda x: a @ (x - best) + a_bend @ (x - best) ** 2,
        equality_jacobian=lambda x: a + a_bend * (2 * (x - best)),
        inequalities=lambda x: b @ (x - best) + b_bend @ (x - best) ** 2 - room,
        inequality_jacobian=lambda x: b + b_bend * (2 * (x - best)),
        hessian=hessian,
    )
    return problem, best


@unshrunk
@given(SEEDS, st.integers(150, 500), st.booleans(), st.sampled_from(["wmcc", "mcc", "pc", "pd"]))
def test_a_sparse_convex_program_ends_at_its_minimiser(seed, size, is_degenerate, method):
    problem, best = planted_program(seed, size, True, is_degenerate)
    result = solve(problem, method=method)
    assert result.success, result.message
    # With a zero multiplier on a limit that binds, x is known to the root of the tolerance.
    assert_allclose(result.x, best, rtol=0, atol=2e-3 if is_degenerate else 1e-6)
    assert abs(result.objective) < 1e-5
    assert_kkt(problem, result)


@settings(unshrunk, max_examples=settings().max_examples // 2)
@given(SEEDS, st.integers(150, 300), st.booleans())
def test_a_sparse_program_that_is_not_convex_ends_at_a_kkt_point(seed, size, is_degenerate):
    problem, _ = planted_program(seed, size, False, is_degenerate)
    result = solve(problem)
    assert result.success, result.message
    assert_kkt(problem, result)


def planted_system(seed, size, decades):
    """Balances with products of amounts, of which a fifth are traces, and their regular root.

    Each equation is linear or quadratic in the amounts over their values at the root, so it has
    other roots too. Amounts and equations have units of up to 10^±`decades`.
    """
    random = np.random.default_rng(seed)
    root, unit = 10 ** random.uniform(-decades, decades, (2, size))
    is_trace = random.random(size) < 0.2
    root[is_trace] = 10 ** random.uniform(-12, -7, is_trace.sum())
    linear = scattered(random, size, size) + 6 * sparse.eye_array(size)
    partner, bend = random.permutation(size), random.uniform(-1, 1, size)
    pick = sparse.eye_array(size, format="csr")[partner]

    def equalities(x):
        y = x / root
        return unit * (linear @ (y - 1) + bend * (y * y[partner] - 1))

    def jacobian(x):
        y = x / root
        slopes = linear + sparse.diags_array(bend * y[partner]) + pick * (bend * y)[:, None]
        return sparse.csr_array(slopes * unit[:, None] / root)

    def hessian(x, weight, lam, pi):
        half = pick * (lam * unit * bend / root / root[partner])[:, None]
        return half + half.T

    problem = Problem(
        x0=root * random.uniform(0.8, 1.25, size),
        lower=np.where(random.random(size) < 0.7, 0, -np.inf),
        objective=lambda x: 0.0,
        gradient=np.zeros_like,
        equalities=equalities,
        equality_jacobian=jacobian,
        hessian=hessian,
    )
    return problem, root


@settings(unshrunk, max_examples=2 * settings().max_examples)
@given(SEEDS, st.integers(1, 12) | st.integers(100, 300), st.integers(0, 5))
def test_a_start_near_a_root_ends_at_that_root(seed, size, decades):
    problem, root = planted_system(seed, size, decades)
    result = solve(problem)
    assert result.success, result.message
    assert_allclose(result.x, root, rtol=1e-5)
    assert result.iterations <= 10
