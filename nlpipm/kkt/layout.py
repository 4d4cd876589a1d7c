"""Where each unknown and each entry of the condensed KKT matrix lives.

    [ H + Jh'W Jh + dw I    Jg'  ] [ dx   ]
    [ Jg                  -dc I  ] [ dlam ]

Three things depart from that picture. Fixed variables are left out. An inequality with many
entries would fill the matrix, so it keeps a row of its own, with -1/W on the diagonal. And where
the problem declares groups, the other variables are folded into them, and the groups become dense
blocks.
"""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nlpipm.arrays import NO_INDICES, Indices, Mask
from nlpipm.kkt.folding import Round, plan_rounds
from nlpipm.kkt.pairs import pairs_within_rows
from nlpipm.problem import Pattern, joined

LONGEST_CONDENSED_ROW = 32
"""A longer row would fill the matrix by more than a row of its own does."""
MANY_PRODUCTS, SHORT_ROW = 500_000, 10
"""With this many products to place, only short rows repay being condensed."""
LARGEST_GROUP = 16
"""Larger blocks would hold mostly zeros."""


class Shape(NamedTuple):
    """All that a layout depends on."""

    hessian: Pattern
    jg: Pattern
    jh: Pattern
    fixed: Mask
    equalities: int
    slacks: int
    groups: Indices | None

    def matches(self, other: "Shape") -> bool:
        mine: tuple[Any, ...] = (*self.hessian, *self.jg, *self.jh, *self[3:])
        theirs: tuple[Any, ...] = (*other.hessian, *other.jg, *other.jh, *other[3:])
        return all(a is b or np.array_equal(a, b) for a, b in zip(mine, theirs, strict=True))


class Fold(NamedTuple):
    """A round of folding, with the slots of what it reads and changes."""

    round: Round
    pivots: Indices
    """By variable."""
    link_pivots: Indices
    links: Indices
    fill: Indices


def _compress(rows: Indices, columns: Indices, size: int) -> tuple[Indices, Indices, Indices]:
    """The CSR starts and columns of these entries and the diagonal, and each entry's slot."""
    if size <= 200:  # a dense table is quicker than building a SciPy matrix
        table = np.eye(size, dtype=np.intp)
        table[rows, columns] = 1
        kept_rows, kept_columns = table.nonzero()
        table[kept_rows, kept_columns] = np.arange(len(kept_rows))
        return kept_rows.searchsorted(np.arange(size + 1)), kept_columns, table[rows, columns]
    own = np.arange(size, dtype=rows.dtype)
    where = np.concatenate([own, rows]), np.concatenate([own, columns])
    graph = sparse.csr_array((np.ones(len(where[0]), bool), where), shape=(size, size))
    graph.data = np.arange(graph.nnz)
    return (
        graph.indptr.astype(np.intp),
        graph.indices,
        graph[rows, columns] if len(rows) else NO_INDICES,
    )


def _products(jh: Pattern, entries: Indices, lengths: Indices) -> tuple[Indices, Indices]:
    """The pairs of `entries` whose products make up one triangle of Jh'W Jh."""
    first, second = pairs_within_rows(jh.rows, entries, lengths)
    # Two entries at one position meet on the diagonal, where their product counts twice.
    twice = np.flatnonzero((jh.columns[first] == jh.columns[second]) & (first != second))
    return np.concatenate([first, first[twice]]), np.concatenate([second, second[twice]])


class Layout:
    """Index maps from the derivatives' values into `matrix`, built once for a shape.

    Unknowns are numbered x, then lam, then the kept rows. Those outside the matrix have the
    position `order`, one past its end, and their entries land past the end of its data.
    """

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.off_diagonal = 1.0 * (shape.hessian.rows != shape.hessian.columns)
        size, (jh_rows, jh_columns) = len(shape.fixed), shape.jh
        lengths = np.bincount(jh_rows, minlength=shape.slacks)
        is_costly = shape.groups is None and lengths @ lengths > MANY_PRODUCTS
        is_long = lengths > (SHORT_ROW if is_costly else LONGEST_CONDENSED_ROW)
        self.kept_rows = np.flatnonzero(is_long)
        self.unknowns = size + shape.equalities + len(self.kept_rows)

        in_long_row = is_long[jh_rows]
        self.kept_entries = np.flatnonzero(in_long_row)
        kept_unknown = size + shape.equalities + np.cumsum(is_long) - 1
        self.first, self.second = _products(shape.jh, np.flatnonzero(~in_long_row), lengths)

        patterns = (
            shape.hessian,
            Pattern(size + shape.jg.rows, shape.jg.columns),
            Pattern(jh_columns[self.first], jh_columns[self.second]),
            Pattern(kept_unknown[jh_rows[self.kept_entries]], jh_columns[self.kept_entries]),
        )
        rounds = self._place_unknowns(patterns)
        self.stranded_rows = self._stranded_rows(rounds)
        every = np.arange(self.unknowns)
        self.diagonal, self.hessian, self.jg, self.products, self.kept, *folding = (
            self._place_entries(
                Pattern(every, every),
                *patterns,
                *(pattern for each in rounds for pattern in (each.links, each.fill)),
            )
        )
        self.folds = [
            Fold(each, self.diagonal[each.variables], self.diagonal[each.links.rows], links, fill)
            for each, links, fill in zip(rounds, folding[::2], folding[1::2], strict=True)
        ]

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
        slots = self.diagonal[np.where(shape.fixed[j], j, i)]
        apart = np.flatnonzero((i != j) & ~(shape.fixed[i] | shape.fixed[j]))
        slots[apart] = self._find_slots(i[apart], j[apart])
        if (slots < 0).any():
            return False
        self.shape, self.first, self.second, self.products = shape, first, second, slots
        return True

    def _find_slots(self, rows: Indices, columns: Indices) -> Indices:
        """The slot of each of these entries, or -1 where there is none."""
        block, matrix = self.block, self.matrix
        i, j = self.position[rows], self.position[columns]
        low, high = np.minimum(i, j), np.maximum(i, j)
        inside, slots = high < self.order, np.full(len(rows), -1)
        if inside.any():
            low, high, blocks = low[inside], high[inside], self.order // block
            numbers = np.arange(1, len(matrix.indices) + 1)
            graph = sparse.csr_array((numbers, matrix.indices, matrix.indptr), (blocks, blocks))
            found = graph[low // block, high // block] - 1
            slots[inside] = (found * block + low % block) * block + high % block
        rows, columns = rows[~inside], columns[~inside]
        keys = np.minimum(rows, columns) * self.unknowns + np.maximum(rows, columns)
        at = self._outside.searchsorted(keys)
        is_there = np.append(self._outside, -1)[at] == keys
        slots[~inside] = np.where(is_there, matrix.data.size + at, -1)
        return slots

    def _place_unknowns(self, patterns: tuple[Pattern, ...]) -> list[Round]:
        """Number the unknowns that stay in the matrix, and give the rounds that fold the rest."""
        shape, groups, rounds = self.shape, self.shape.groups, None
        inside = np.ones(self.unknowns, bool)
        inside[: len(shape.fixed)] = ~shape.fixed
        # A row's own pivot is zero or nearly so, which rules out folding it.
        if groups is not None and not (
            len(self.kept_rows) or (groups[len(shape.fixed) :] < 0).any()
        ):
            members = np.flatnonzero(inside & (groups >= 0))
            counts = np.bincount(groups[members], minlength=1)
            if 1 < counts.max() <= LARGEST_GROUP:
                rounds = plan_rounds(joined(patterns), inside & (groups < 0), inside)
        if groups is not None and rounds is not None:
            self.block = int(counts.max())
            members = members[np.argsort(groups[members], kind="stable")]
            padding = np.arange(len(counts)) * self.block - (np.cumsum(counts) - counts)
            positions = np.arange(len(members)) + padding[groups[members]]
            self.order = self.block * len(counts)
        else:
            members = np.flatnonzero(inside)
            positions = np.arange(len(members))
            self.order = max(len(members), 1)
            self.block = 1
        self.position = np.full(self.unknowns, self.order)
        self.position[members] = positions
        self.unknown_at = np.full(self.order, self.unknowns)
        """The inverse of `position`; padding has the number `unknowns`."""
        self.unknown_at[positions] = members
        self.is_row = (self.unknown_at >= len(shape.fixed)) & (self.unknown_at < self.unknowns)
        return rounds or []

    def _stranded_rows(self, rounds: list[Round]) -> Indices:
        """The equalities of each block that has too few variables to pair with its zero pivots."""
        if not 1 < self.block < self.order:
            return NO_INDICES
        size, is_bare = len(self.shape.fixed), np.append(self.is_row, False)
        for each in rounds:  # folding gives a pivot to all that it is linked to
            is_bare[self.position[each.links.columns]] = False
        by_block = is_bare[:-1].reshape(-1, self.block)
        variables = (self.unknown_at < size).reshape(-1, self.block).sum(axis=1)
        by_block[by_block.sum(axis=1) <= variables] = False
        return self.unknown_at[by_block.ravel()] - size

    def _place_entries(self, *patterns: Pattern) -> list[Indices]:
        """Build the matrix, and give the slot of each entry of each pattern."""
        block, blocks = self.block, self.order // self.block
        rows, columns = joined(patterns)
        position = self.position.astype(np.int32)
        i, j = position[rows], position[columns]
        low, high = np.minimum(i, j), np.maximum(i, j)
        outside = np.flatnonzero(high == self.order)
        low[outside] = high[outside] = 0
        block_row, block_column = low // block, high // block

        apart = np.flatnonzero(block_row != block_column)
        far_row, far_column = block_row[apart], block_column[apart]
        starts, block_columns, far_slots = _compress(far_row, far_column, blocks)
        slots = starts[block_row]  # a row's first block is its diagonal one
        slots[apart] = far_slots
        slots *= block**2
        slots += (low - block_row * block) * block + (high - block_column * block)

        # Past the matrix lie the entries of the unknowns outside it.
        stored = len(block_columns) * block**2
        rows, columns = rows[outside], columns[outside]
        keys = np.minimum(rows, columns) * self.unknowns + np.maximum(rows, columns)
        self._outside, numbers = np.unique(keys, return_inverse=True)
        slots[outside] = stored + numbers
        self.data = np.zeros(stored + len(self._outside))
        self.matrix = sparse.bsr_array(
            (self.data[:stored].reshape(-1, block, block), block_columns, starts),
            shape=(self.order, self.order),
        )
        self.matrix.data = self.data[:stored].reshape(-1, block, block)  # SciPy may have copied it
        unused = np.flatnonzero(self.unknown_at == self.unknowns)
        self.padding = starts[unused // block] * block**2 + unused % block * (block + 1)
        ends = accumulate((len(pattern.rows) for pattern in patterns), initial=0)
        return [slots[start:end] for start, end in pairwise(ends)]
