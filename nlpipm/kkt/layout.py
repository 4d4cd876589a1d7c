"""Where each unknown and each entry of the condensed KKT matrix lives.

    [ H + Jh'W Jh + dw I    Jg'  ] [ dx   ]
    [ Jg                  -dc I  ] [ dlam ]

Three things depart from that picture. Fixed variables are left out. An inequality with many
entries would fill the matrix, so it keeps a row of its own, with -1/W on the diagonal. And where
the problem declares groups, the other variables are eliminated first, and the groups become dense
blocks.
"""

from itertools import accumulate, pairwise
from operator import is_
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nlpipm.arrays import NO_INDICES, Indices, Mask
from nlpipm.kernels import newton_kernels as kernels
from nlpipm.kernels.newton import Elimination, Slots
from nlpipm.kkt.elimination import Round, distinct, plan_rounds
from nlpipm.problem import joined

LONGEST_CONDENSED_ROW = 32
"""A longer row would fill the matrix by more than a row of its own does."""
MANY_PRODUCTS, SHORT_ROW = 500_000, 10
"""With this many products to place, only short rows repay being condensed."""
LARGEST_GROUP = 16
"""Larger blocks would hold mostly zeros."""

Entries = tuple[Indices, Indices]


class Shape(NamedTuple):
    """All that a layout depends on."""

    hessian: Entries
    jg: Entries
    jh: Entries
    fixed: Mask
    equalities: int
    slacks: int
    groups: Indices | None

    def matches(self, other: "Shape") -> bool:
        mine: tuple[Any, ...] = (*self.hessian, *self.jg, *self.jh, self.fixed, self.groups)
        theirs: tuple[Any, ...] = (*other.hessian, *other.jg, *other.jh, other.fixed, other.groups)
        return self[4:6] == other[4:6] and (
            all(map(is_, mine, theirs)) or all(map(np.array_equal, mine, theirs))
        )


def _products(jh: Entries, entries: Indices, lengths: Indices) -> Entries:
    """The pairs of `entries` whose products make up one triangle of Jh'W Jh."""
    rows, columns = jh
    first, second = kernels.pairs_within_rows(rows, entries, lengths)
    # Two entries at one position meet on the diagonal, where their product counts twice.
    twice = ((columns[first] == columns[second]) & (first != second)).nonzero()[0]
    return np.concatenate([first, first[twice]]), np.concatenate([second, second[twice]])


class Layout:
    """Index maps from the derivatives' values into `matrix`, built once for a shape.

    Unknowns are numbered x, then lam, then the kept rows. Those outside the matrix have the
    position `order`, one past its end, and their entries land past the end of its data.
    """

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        size, (jh_rows, jh_columns) = len(shape.fixed), shape.jh
        lengths = np.bincount(jh_rows, minlength=shape.slacks)
        is_costly = shape.groups is None and lengths @ lengths > MANY_PRODUCTS
        is_long = lengths > (SHORT_ROW if is_costly else LONGEST_CONDENSED_ROW)
        self.kept_rows = is_long.nonzero()[0]
        self.rows = shape.equalities + len(self.kept_rows)
        self.unknowns = size + self.rows

        in_long_row = is_long[jh_rows]
        kept_entries = in_long_row.nonzero()[0]
        kept_unknowns = size + shape.equalities + self.kept_rows.searchsorted(jh_rows[kept_entries])
        first, second = _products(shape.jh, (~in_long_row).nonzero()[0], lengths)
        every = np.arange(self.unknowns)
        patterns = [
            (every, every),
            shape.hessian,
            (size + shape.jg[0], shape.jg[1]),
            (jh_columns[first], jh_columns[second]),
            (kept_unknowns, jh_columns[kept_entries]),
        ]
        rounds = self._place_unknowns(patterns[1:])
        patterns += [pattern for each in rounds for pattern in (each.links, each.fill)]
        diagonal, hessian, jg, products, kept, *rest = self._place_entries(patterns)
        unused = (self.unknown_at == self.unknowns).nonzero()[0]
        row, inner = np.divmod(unused, self.block)
        padding = self._starts[row] * self.block**2 + inner * (self.block + 1)
        self.slots = Slots(
            padding, diagonal, hessian, jg, products, first, second, kept, kept_entries
        )
        self.eliminations = [
            Elimination(own, diagonal[own], *ends, links, diagonal[ends[0]], fill, *pairs)
            for (own, ends, *pairs), links, fill in zip(rounds, rest[::2], rest[1::2], strict=True)
        ]
        self.stranded = self._stranded_rows(rounds) if self.block > 1 else NO_INDICES

    def adopt(self, shape: Shape) -> bool:
        """Serve a shape with other inequalities, if the matrix already has a place for them."""
        if not shape._replace(jh=self.shape.jh, slacks=self.shape.slacks).matches(self.shape):
            return False
        rows, columns = shape.jh
        lengths = np.bincount(rows, minlength=1)
        if len(self.kept_rows) or lengths.max() > LONGEST_CONDENSED_ROW:
            return False
        first, second = _products(shape.jh, np.arange(len(rows)), lengths)
        i, j = columns[first], columns[second]
        # Nothing reads a fixed variable's entries, so its diagonal can take them all.
        slots = self.slots.diagonal[np.where(shape.fixed[j], j, i)]
        apart = np.flatnonzero((i != j) & ~(shape.fixed[i] | shape.fixed[j]))
        slots[apart] = self._find_slots(i[apart], j[apart])
        if (slots < 0).any():
            return False
        self.shape = shape
        self.slots = self.slots._replace(products=slots, first=first, second=second)
        return True

    def _find_slots(self, rows: Indices, columns: Indices) -> Indices:
        """The slot of each of these entries, or -1 where there is none."""
        pattern, stored = (self._starts, self._columns), self.matrix.data.size
        slots = kernels.find_slots(rows, columns, self.position, self.block, *pattern)
        outside = np.flatnonzero(slots < 0)
        keys = self._keys(rows[outside], columns[outside])
        at = self._outside.searchsorted(keys)
        slots[outside] = np.where(np.append(self._outside, -1)[at] == keys, stored + at, -1)
        return slots

    def _keys(self, rows: Indices, columns: Indices) -> Indices:
        return np.minimum(rows, columns) * self.unknowns + np.maximum(rows, columns)

    def _place_unknowns(self, patterns: list[Entries]) -> list[Round]:
        """Number the unknowns of the matrix, and give the rounds that eliminate the others."""
        shape, groups, rounds = self.shape, self.shape.groups, None
        inside = np.ones(self.unknowns, bool)
        inside[: len(shape.fixed)] = ~shape.fixed
        # A row's own pivot is zero or nearly so, which rules out eliminating it first.
        if groups is not None and not (
            len(self.kept_rows) or (groups[len(shape.fixed) :] < 0).any()
        ):
            members = (inside & (groups >= 0)).nonzero()[0]
            counts = np.bincount(groups[members], minlength=1)
            if 1 < (largest := int(counts.max())) <= LARGEST_GROUP:
                rounds = plan_rounds(joined(patterns), inside & (groups < 0), inside)
        if groups is not None and rounds is not None:
            self.block, self.order = largest, largest * len(counts)
            members = members[groups[members].argsort(kind="stable")]
            padding = np.arange(0, self.order, largest) - (counts.cumsum() - counts)
            positions = np.arange(len(members)) + padding[groups[members]]
        else:
            members = inside.nonzero()[0]
            self.block, self.order, positions = 1, max(len(members), 1), np.arange(len(members))
        self.position = np.full(self.unknowns, self.order)
        self.position[members] = positions
        self.unknown_at = np.full(self.order, self.unknowns)
        """The inverse of `position`; padding has the number `unknowns`."""
        self.unknown_at[positions] = members
        return rounds or []

    def _stranded_rows(self, rounds: list[Round]) -> Indices:
        """The equalities of each block that has too few variables to pair with its zero pivots."""
        size, kinds = len(self.shape.fixed), np.zeros(self.unknowns + 1, np.intp)
        kinds[size:-1] = 1
        for each in rounds:  # An elimination gives a pivot to all that it is linked to.
            kinds[each.links.columns] = 0
        kinds[:size] = -1
        kinds = kinds[self.unknown_at].reshape(-1, self.block)
        return self.unknown_at[((kinds > 0) & (kinds.sum(axis=1, keepdims=True) > 0)).ravel()]

    def _place_entries(self, patterns: list[Entries]) -> list[Indices]:
        """Build the matrix, and give the slot of each entry of each pattern."""
        block, (rows, columns) = self.block, joined(patterns)
        self._starts, self._columns, slots = kernels.block_slots(
            rows, columns, self.position, block, self.order // block
        )
        # Past the matrix lie the entries of the unknowns outside it.
        stored, outside = len(self._columns) * block**2, (slots < 0).nonzero()[0]
        self._outside = NO_INDICES
        if len(outside):
            keys = self._keys(rows[outside], columns[outside])
            self._outside = distinct(keys)
            slots[outside] = stored + self._outside.searchsorted(keys)
        self.data = np.zeros(stored + len(self._outside))
        blocks = self.data[:stored].reshape(-1, block, block)
        self.matrix = sparse.bsr_array((blocks, self._columns, self._starts), (self.order,) * 2)
        self.matrix.data = blocks  # SciPy may have copied them.
        ends = accumulate((len(rows) for rows, _ in patterns), initial=0)
        return [slots[start:end] for start, end in pairwise(ends)]
