"""Each compiled kernel gives what its NumPy twin does, and refuses arrays that do not fit."""

from copy import deepcopy
from importlib import import_module

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from nlpipm import _native
from nlpipm.kernels import newton, vectors
from nlpipm.kernels.coordinates import Coordinates
from nlpipm.kernels.newton import Elimination, Slots

pytestmark = pytest.mark.skipif(not _native.IS_BUILT, reason="the compiled core is not built")


class Data:
    """Random arrays for n variables, p equalities and m inequalities."""

    def __init__(self, seed, n, p, m):
        self.random, self.n, self.p, self.m = np.random.default_rng(seed), n, p, m

    def real(self, size=None):
        return self.positive(size) * (2.0 * self.random.integers(2, size=size) - 1)

    def positive(self, size=None):
        return 10 ** self.random.uniform(-2, 1, size)

    def fraction(self):
        return self.random.uniform(0.01, 1)

    def flags(self, size):
        return (self.random.random(size) < 0.8).astype(float)

    def count(self, most):
        """At least 1, unless `most` is 0."""
        return int(self.random.integers(min(most, 1), most + 1))

    def indices(self, limit, size):
        return self.random.integers(max(limit, 1), size=size if limit else 0, dtype=np.intp)

    def distinct(self, limit, size=None):
        return self.random.permutation(limit)[: self.count(limit) if size is None else size]

    def matrix(self, height):
        """Positions may repeat."""
        count = 3 * height
        return Coordinates(
            self.indices(height, count), self.indices(self.n, count), self.real(count)
        )


def reals(d, *sizes):
    return [d.real(size) for size in sizes]


def after_a_step(d):
    return d.positive(d.m), *reals(d, d.m, d.m), d.fraction(), d.fraction()


def scaled_rows(d):
    rows, bounds = d.p + d.m, d.count(2 * d.n)
    bounded = d.indices(d.n, bounds)
    return *reals(d, rows, rows), d.p, d.real(d.n), bounded, *reals(d, bounds, bounds)


def residuals(d):
    n, p, m = d.n, d.p, d.m
    s, z = d.positive(m), d.positive(m)
    return d.real(n), d.matrix(p), d.matrix(m), *reals(d, p, m), s, d.real(p), z, d.flags(n)


def advanced(d):
    ds, dz = d.random.uniform(-0.99, 3, (2, d.m))
    s, z, lengths = d.positive(d.m), d.positive(d.m), (d.fraction(), d.fraction())
    return s, z, ds, dz, *lengths, d.real(d.m), d.count(d.m), d.positive()


def placed_entries(d):
    """Some unknowns lie beyond the last row, as eliminated ones do."""
    side = d.count(3)
    count = -(-d.n // side)
    position = np.where(d.flags(d.n), d.distinct(side * count, d.n), side * count)
    return d.indices(d.n, 2 * d.m), d.indices(d.n, 2 * d.m), position, side, count


def find_slots(d):
    rows, columns, position, side, count = placed_entries(d)
    starts, stored, _ = newton.block_slots(rows[::2], columns[::2], position, side, count)
    return rows, columns, position, side, starts, stored


def pairs_within_rows(d):
    rows, is_chosen = d.matrix(d.m).rows, d.flags(d.m) > 0
    return rows, np.flatnonzero(is_chosen[rows]), np.bincount(rows, minlength=d.m)


def assemble(d):
    size, jh = 3 * d.n + 1, d.matrix(d.m)
    own, entries = d.distinct(size, d.n + 1), len(jh.values)
    hessian, jg, products, kept = (d.indices(size, count) for count in (d.n, d.p, entries, d.m))
    first, second = d.distinct(entries, entries), d.indices(entries, entries)
    kept_entries = d.indices(entries, d.m)
    slots = Slots(own[:1], own[1:], hessian, jg, products, first, second, kept, kept_entries)
    return d.real(size), slots, *reals(d, d.n, d.n, d.p), jh, d.positive(d.m)


def elimination(d, variables, others):
    """The data holds the pivots, then the links, then the n slots that fill in."""
    count, links = len(variables), d.m
    owner = d.indices(count, links)
    first, second = d.indices(links, 2 * links), d.indices(links, 2 * links)
    ends = variables[owner], others[d.indices(len(others), links)]
    slots = count + np.arange(links), owner, count + links + d.indices(d.n, 2 * links)
    return Elimination(variables, np.arange(count), *ends, *slots, first, second)


def eliminate(d):
    step = elimination(d, np.arange(d.p + 1), d.p + 1 + np.arange(d.n))
    return d.real(d.p + 1 + d.m + d.n), step


def two_eliminations(d):
    """Their factors, the n unknowns that are left, and the number of all the unknowns."""
    count, factors = d.p + 1, []
    order = d.random.permutation(2 * count + d.n)
    for start in (0, count):
        step = elimination(d, order[start : start + count], order[start + count :])
        factors.append((step, d.real(count), d.real(d.m)))
    return factors, order[2 * count :], len(order)


def reduced(d):
    factors, left, size = two_eliminations(d)
    return d.real(size), factors, np.append(left, size)


def expanded(d):
    factors, left, size = two_eliminations(d)
    position = np.full(size, d.n)
    position[left] = np.arange(d.n)
    return d.real(d.n), d.real(size), factors, position


def right_side(d):
    n, p, m = d.n, d.p, d.m
    return *reals(d, m, n, p, m), d.matrix(m), d.positive(m), d.positive(m), d.distinct(m)


def recovered(d):
    m, kept = d.m, d.distinct(d.m)
    return *reals(d, d.n + d.p + len(kept), m, m), d.matrix(m), *d.positive((3, m)), kept


def newton_residual(d):
    n, p, m = d.n, d.p, d.m
    matrices = d.matrix(n), d.matrix(p), d.matrix(m)
    return *reals(d, n, p, m, n, p), *matrices, d.real(n + p), d.positive(m), d.flags(n)


CASES = {
    "vectors.largest": lambda d: reals(d, d.m),
    "vectors.dot": lambda d: reals(d, d.m, d.m),
    "vectors.total": lambda d: reals(d, d.m),
    "vectors.is_finite": lambda d: [d.real(d.m) * d.random.choice([1, 1e200, np.inf, np.nan])],
    "vectors.combined": lambda d: (d.real(d.m), d.random.choice([1.0, 0.3]), d.real(d.m)),
    "vectors.clipped": lambda d: (d.real(d.m), -d.positive(d.m), d.positive(d.m)),
    "vectors.gathered": lambda d: (d.real(d.n), d.indices(d.n, d.m), *reals(d, d.m, d.p)),
    "vectors.row_maxima": lambda d: (d.matrix(d.m), d.positive(d.n), d.m),
    "vectors.scaled_rows": scaled_rows,
    "vectors.residuals": residuals,
    "vectors.term_sums": lambda d: (
        *(d.real(d.n), d.matrix(d.p), d.matrix(d.m)),
        *(d.real(d.n), d.real(d.p), d.positive(d.m)),
    ),
    "vectors.free_slope": lambda d: (
        *(d.real(d.n), d.flags(d.n), d.indices(d.n, d.m)),
        *(np.sign(d.real(d.m)), d.positive(d.m)),
    ),
    "vectors.step_length": lambda d: (d.real(d.m), d.fraction()),
    "vectors.mean_product_after": after_a_step,
    "vectors.products_after": after_a_step,
    "vectors.centrality_change": lambda d: (d.real(d.m), *np.sort(d.positive(2))),
    "vectors.best_weight": lambda d: (*reals(d, d.m, d.m), d.fraction()),
    "vectors.curvature": lambda d: (
        *(d.matrix(d.m), d.real(d.n), d.fraction()),
        *(d.real(d.m), d.real(d.m), d.real()),
    ),
    "vectors.advanced": advanced,
    "vectors.merit": lambda d: (*reals(d, d.p, d.m), d.positive(d.m) ** 30),
    "newton.block_slots": placed_entries,
    "newton.find_slots": find_slots,
    "newton.pairs_within_rows": pairs_within_rows,
    "newton.weights": lambda d: (
        *(d.positive(d.m), d.positive(d.m), d.matrix(d.m)),
        *(d.count(d.m), d.positive(), d.positive()),
    ),
    "newton.assemble": assemble,
    "newton.eliminate": eliminate,
    "newton.reduced": reduced,
    "newton.expanded": expanded,
    "newton.right_side": right_side,
    "newton.recovered": recovered,
    "newton.newton_residual": newton_residual,
}
"""The arguments of each kernel."""

UNUSED = {
    "newton.eliminate": ("variables", "owners", "others"),
    "newton.reduced": ("variables", "pivots", "links", "link_pivots", "fill", "first", "second"),
    "newton.expanded": ("pivots", "links", "link_pivots", "fill", "first", "second"),
    "newton.weights": ("columns",),
    "newton.assemble": ("columns",),
    "newton.find_slots": (5,),
    "newton.pairs_within_rows": (2,),
}
"""The integer arrays through which a kernel reaches no memory, by field or by argument."""

FREE_LENGTH = {
    "vectors.largest": (0,),
    "vectors.total": (0,),
    "vectors.is_finite": (0,),
    "vectors.step_length": (0,),
    "vectors.centrality_change": (0,),
    "vectors.gathered": (3,),
    "vectors.merit": (0,),
    "newton.pairs_within_rows": (1,),
    "newton.assemble": ("padding",),
    "newton.eliminate": ("pivots",),
    "newton.reduced": (2,),
    "newton.right_side": (2, 7),
    "newton.recovered": (7,),
}
"""The arrays whose length no other argument implies."""

every_kernel = pytest.mark.parametrize("name", CASES)


def kernel(package, name):
    module, function = name.split(".")
    return getattr(import_module(f"nlpipm.{package}.{module}"), function)


def leaves(value, path=()):
    """Each array or number within tuples and lists, with the fields or places that lead to it."""
    if not isinstance(value, tuple | list):
        yield path, value
        return
    for key, part in zip(getattr(value, "_fields", range(len(value))), value, strict=True):
        yield from leaves(part, (*path, key))


def with_leaf(value, path, leaf):
    if not path:
        return leaf
    if hasattr(value, "_fields"):
        return value._replace(**{path[0]: with_leaf(getattr(value, path[0]), path[1:], leaf)})
    return [with_leaf(v, path[1:], leaf) if i == path[0] else v for i, v in enumerate(value)]


def assert_twins_agree(name, arguments):
    """In what they return, and in what they leave in their arguments."""
    outcomes = []
    for package in ("_native", "kernels"):
        own = deepcopy(arguments)
        with np.errstate(all="ignore"):
            returned = kernel(package, name)(*own)
        if name == "newton.pairs_within_rows":  # Their order is left open.
            returned = sorted(map(sorted, zip(*returned, strict=True)))
        outcomes.append(dict(leaves((returned, own))))
    compiled, defined = outcomes
    assert compiled.keys() == defined.keys()
    for path, expected in defined.items():
        found, expected = np.asarray(compiled[path]), np.asarray(expected)
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype), path
        if expected.dtype.kind == "f":
            size = np.abs(expected[np.isfinite(expected)]).max(initial=1.0)
            assert_allclose(found, expected, rtol=1e-11, atol=1e-13 * size, err_msg=str(path))
        else:
            assert_array_equal(found, expected, err_msg=str(path))


@pytest.mark.parametrize("module", [vectors, newton])
def test_every_kernel_has_a_twin_and_a_case(module):
    def functions(of):
        return {
            name
            for name, value in vars(of).items()
            if callable(value) and not isinstance(value, type) and not name.startswith("_")
            if getattr(value, "__module__", "") == of.__name__
            or name in vars(of).get("__all__", ())
        }

    short = module.__name__.rpartition(".")[2]
    cases = {name.partition(".")[2] for name in CASES if name.startswith(short)}
    assert functions(module) == functions(import_module(f"nlpipm._native.{short}")) == cases


@every_kernel
@given(seed=st.integers(0, 2**32), n=st.integers(1, 30), p=st.integers(0, 9), m=st.integers(0, 40))
def test_the_twins_agree(name, seed, n, p, m):
    assert_twins_agree(name, CASES[name](Data(seed, n, p, m)))


@every_kernel
def test_the_twins_agree_on_long_arrays(name):
    assert_twins_agree(name, CASES[name](Data(0, 701, 203, 1002)))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("vectors.largest", (0,)),
        ("vectors.dot", (0,)),
        ("vectors.total", (0,)),
        ("vectors.step_length", (0,)),
        ("vectors.residuals", (0,)),
        ("vectors.residuals", (4,)),
        ("vectors.merit", (1,)),
        ("newton.assemble", (3,)),
    ],
)
def test_a_value_that_is_not_finite_is_not_lost(name, path, bad):
    for place in (0, 2, -1):
        arguments = CASES[name](Data(1, 7, 5, 11))
        dict(leaves(arguments))[path][place] = bad
        assert_twins_agree(name, arguments)


def arrays_of(name, *exempt):
    """Sound arguments, and each of their arrays that none of these tables exempts."""
    arguments = CASES[name](Data(2, 6, 4, 60))
    skipped = [key for table in exempt for key in table.get(name, ())]
    for path, leaf in leaves(arguments):
        key = path[-1] if len(path) == 1 or isinstance(path[-1], str) else None
        is_unread = name == "newton.reduced" and path[2:] == (1,)  # It needs no pivots.
        if isinstance(leaf, np.ndarray) and key not in skipped and not is_unread:
            yield deepcopy(arguments), path, leaf


def is_refused(name, arguments, errors):
    try:
        kernel("_native", name)(*arguments)
    except errors:
        return True
    return False


@every_kernel
@pytest.mark.parametrize("index", [-1, 10**6, np.iinfo(np.intp).min])
def test_a_wrong_index_is_an_error(name, index):
    for arguments, path, array in arrays_of(name, UNUSED):
        if array.dtype.kind == "i":
            wrong = np.append(array[:-1], index)
            assert is_refused(name, with_leaf(arguments, path, wrong), IndexError), path


@every_kernel
def test_an_array_that_is_too_short_is_an_error(name):
    for arguments, path, array in arrays_of(name, UNUSED, FREE_LENGTH):
        wrong = with_leaf(arguments, path, array[:1].copy())
        assert is_refused(name, wrong, (ValueError, IndexError)), path


@every_kernel
def test_an_array_with_gaps_is_copied_or_refused(name):
    for arguments, path, array in arrays_of(name):
        spread = with_leaf(deepcopy(arguments), path, array.repeat(2)[::2])
        if not is_refused(name, spread, TypeError):
            spread = with_leaf(deepcopy(arguments), path, array.repeat(2)[::2])
            found, expected = (kernel("_native", name)(*each) for each in (spread, arguments))
            np.testing.assert_equal(found, expected)
