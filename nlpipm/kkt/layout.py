"""Where each unknown and each entry of the condensed KKT matrix lives.

    [ H + Jh'W Jh + dw I    Jg'  ] [ dx   ]
    [ Jg                  -dc I  ] [ dlam ]

Three things depart from that picture. Fixed variables are left out. An inequality with many
entries would fill the matrix, so it keeps a row of its own, with -1/W on the diagonal. And where
the problem declares groups, a variable that occurs in one equality alone is folded into that
row's diagonal, and the groups become dense blocks.
"""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nlpipm.arrays import Indices, Mask
from nlpipm.problem import Pattern

LONGEST_CONDENSED_ROW = 32
DENSE_SIZE = 120
"""Up to this size one dense block is as quick as sparsity, and allows free pivoting."""
LARGEST_GROUP = 16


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


class Folded(NamedTuple):
    """Variables eliminated by hand, with the equality and the Jacobian entry of each."""

    variables: Indices
    rows: Indices
    entries: Indices


_NONE = np.empty(0, np.intp)


def _foldable(shape: Shape, row_lengths: Indices) -> Folded | None:
    """The ungrouped variables, if all of them can be folded."""
    size = len(shape.fixed)
    assert shape.groups is not None
    loose = (shape.groups[:size] < 0) & ~shape.fixed
    rows, columns = shape.hessian
    entries = np.flatnonzero(loose[shape.jg.columns])
    variables = shape.jg.columns[entries]
    if (
        (shape.groups[size:] < 0).any()
        or ((loose[rows] | loose[columns]) & (rows != columns)).any()
        or (row_lengths[shape.jh.rows[loose[shape.jh.columns]]] > 1).any()
        or not np.array_equal(np.bincount(variables, minlength=size), loose)
    ):
        return None
    return Folded(variables, shape.jg.rows[entries], entries)


def _pairs_within_rows(
    rows: Indices, entries: Indices, lengths: Indices
) -> tuple[Indices, Indices]:
    """Each unordered pair of `entries` that share a row, self-pairs included."""
    entries = entries[np.argsort(rows[entries], kind="stable")]
    length_of_entry = lengths[rows[entries]]
    first, second = [_NONE], [_NONE]
    for length in np.flatnonzero(np.bincount(length_of_entry)):
        table = entries[length_of_entry == length].reshape(-1, length).T
        i, j = np.nonzero(np.tri(int(length), dtype=bool))
        first.append(table[i].ravel())
        second.append(table[j].ravel())
    return np.concatenate(first), np.concatenate(second)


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
    return graph.indptr.astype(np.intp), graph.indices, graph[rows, columns] if len(rows) else _NONE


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
        is_long = lengths > LONGEST_CONDENSED_ROW
        self.kept_rows = np.flatnonzero(is_long)
        self.unknowns = size + shape.equalities + len(self.kept_rows)
        self._place_unknowns(lengths)

        in_long_row = is_long[jh_rows]
        self.kept_entries = np.flatnonzero(in_long_row)
        kept_unknown = size + shape.equalities + np.cumsum(is_long) - 1
        self.first, self.second = _pairs_within_rows(jh_rows, np.flatnonzero(~in_long_row), lengths)
        first_column, second_column = jh_columns[self.first], jh_columns[self.second]
        # Two entries at one position meet on the diagonal, where their product counts twice.
        twice = np.flatnonzero((first_column == second_column) & (self.first != self.second))
        if len(twice):
            self.first, self.second, first_column, second_column = (
                np.concatenate([part, part[twice]])
                for part in (self.first, self.second, first_column, second_column)
            )

        every = np.arange(self.unknowns)
        self.diagonal, self.hessian, self.jg, self.products, self.kept = self._place_entries(
            Pattern(every, every),
            shape.hessian,
            Pattern(size + shape.jg.rows, shape.jg.columns),
            Pattern(first_column, second_column),
            Pattern(kept_unknown[jh_rows[self.kept_entries]], jh_columns[self.kept_entries]),
        )

    def _place_unknowns(self, row_lengths: Indices) -> None:
        shape = self.shape
        inside = np.ones(self.unknowns, bool)
        inside[: len(shape.fixed)] = ~shape.fixed
        self.folded = Folded(_NONE, _NONE, _NONE)
        self.grouped = False
        if shape.groups is not None and not len(self.kept_rows):
            folded = _foldable(shape, row_lengths)
            members = np.flatnonzero(inside & (shape.groups >= 0))
            counts = np.bincount(shape.groups[members], minlength=1)
            if folded is not None and 1 < counts.max() <= LARGEST_GROUP:
                self.folded, self.grouped, self.block = folded, True, int(counts.max())
                members = members[np.argsort(shape.groups[members], kind="stable")]
                padding = np.arange(len(counts)) * self.block - (np.cumsum(counts) - counts)
                positions = np.arange(len(members)) + padding[shape.groups[members]]
                self.order = self.block * len(counts)
        if not self.grouped:
            members = np.flatnonzero(inside)
            positions = np.arange(len(members))
            self.order = max(len(members), 1)
            self.block = self.order if self.order <= DENSE_SIZE else 1
        self.position = np.full(self.unknowns, self.order)
        self.position[members] = positions
        self.unknown_at = np.full(self.order, self.unknowns)
        """The inverse of `position`; padding has the number `unknowns`."""
        self.unknown_at[positions] = members

    def _place_entries(self, *patterns: Pattern) -> list[Indices]:
        """Build the matrix, and give the slot of each entry of each pattern."""
        block, blocks = self.block, self.order // self.block
        rows = np.concatenate([pattern.rows for pattern in patterns])
        columns = np.concatenate([pattern.columns for pattern in patterns])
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

        # Past the matrix lie a diagonal slot for each unknown, then one for all that is unused.
        stored = len(block_columns) * block**2
        on_diagonal = rows[outside] == columns[outside]
        slots[outside] = stored + np.where(on_diagonal, rows[outside], self.unknowns)
        self.data = np.zeros(stored + self.unknowns + 1)
        self.matrix = sparse.bsr_array(
            (self.data[:stored].reshape(-1, block, block), block_columns, starts),
            shape=(self.order, self.order),
        )
        self.matrix.data = self.data[:stored].reshape(-1, block, block)  # SciPy may have copied it
        unused = np.flatnonzero(self.unknown_at == self.unknowns)
        self.padding = starts[unused // block] * block**2 + unused % block * (block + 1)
        ends = accumulate((len(pattern.rows) for pattern in patterns), initial=0)
        return [slots[start:end] for start, end in pairwise(ends)]
