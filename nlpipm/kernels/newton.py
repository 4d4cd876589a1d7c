"""Kernels that fill the condensed KKT matrix, and take vectors into and out of its solves."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nlpipm.arrays import NO_INDICES, Indices, Vector
from nlpipm.kernels.coordinates import Coordinates


class Slots(NamedTuple):
    """Where each term is added in the matrix's data."""

    padding: Indices
    diagonal: Indices
    hessian: Indices
    jg: Indices
    products: Indices
    first: Indices
    second: Indices
    """The two entries of Jh in each of the `products`."""
    kept: Indices
    kept_entries: Indices
    """The entries of Jh in rows that are not condensed."""


class Elimination(NamedTuple):
    """Variables that are eliminated together, with the slots of what that reads and changes."""

    variables: Indices
    pivots: Indices
    owners: Indices
    others: Indices
    """Each link joins one of the `variables` to another unknown."""
    links: Indices
    link_pivots: Indices
    fill: Indices
    first: Indices
    second: Indices
    """The two links whose product changes each slot of `fill`."""


Factors = Sequence[tuple[Elimination, Vector, Vector]]
"""Each elimination, with its pivots and its links' multipliers."""


def _compress(rows: Indices, columns: Indices, size: int) -> tuple[Indices, Indices, Indices]:
    """The CSR starts and sorted columns of these entries, and each entry's slot among them."""
    if size <= 200:  # A dense table is quicker than building a SciPy matrix.
        table = np.zeros((size, size), np.intp)
        table[rows, columns] = 1
        kept_rows, kept_columns = table.nonzero()
        table[kept_rows, kept_columns] = np.arange(len(kept_rows))
        return (
            kept_rows.searchsorted(np.arange(size + 1)),
            kept_columns.copy(),
            table[rows, columns],
        )
    graph = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(size, size))
    graph.data = np.arange(graph.nnz)
    slots = graph[rows, columns] if len(rows) else NO_INDICES
    return graph.indptr.astype(np.intp), graph.indices.astype(np.intp), slots


def block_slots(
    rows: Indices, columns: Indices, position: Indices, side: int, count: int
) -> tuple[Indices, Indices, Indices]:
    """The BSR starts and columns of an upper triangle of `count` block rows, which holds these
    entries and all diagonal blocks, and each entry's slot in its data.

    Unknown i has the row `position[i]`. An entry that lies beyond the last row has the slot -1.
    """
    i, j = position[rows], position[columns]
    low, high = np.minimum(i, j), np.maximum(i, j)
    is_outside = high >= side * count
    low[is_outside] = high[is_outside] = 0
    row, column, own = low // side, high // side, np.arange(count)
    apart = np.flatnonzero(row != column)
    starts, indices, far = _compress(
        np.append(row[apart], own), np.append(column[apart], own), count
    )
    blocks = starts[row]
    blocks[apart] = far[: len(apart)]
    slots = ((blocks - row) * side + low - column) * side + high
    return starts, indices, np.where(is_outside, -1, slots)


def find_slots(
    rows: Indices, columns: Indices, position: Indices, side: int, starts: Indices, stored: Indices
) -> Indices:
    """The slots of more entries in the pattern that `block_slots` gave, or -1 where it has none."""
    i, j, count = position[rows], position[columns], len(starts) - 1
    (row, down), (column, across) = divmod(np.minimum(i, j), side), divmod(np.maximum(i, j), side)
    keys = np.arange(count).repeat(np.diff(starts)) * (count + 1) + stored
    at = keys.searchsorted(wanted := row * (count + 1) + column)
    return np.where(np.append(keys, -1)[at] == wanted, (at * side + down) * side + across, -1)


def pairs_within_rows(rows: Indices, entries: Indices, lengths: Indices) -> tuple[Indices, Indices]:
    """Each unordered pair of `entries` that share a row, self-pairs included, in any order."""
    entries = entries[np.argsort(rows[entries], kind="stable")]
    length_of_entry = lengths[rows[entries]]
    first, second = [NO_INDICES], [NO_INDICES]
    for length in np.flatnonzero(np.bincount(length_of_entry)):
        table = entries[length_of_entry == length].reshape(-1, length).T
        i, j = np.nonzero(np.tri(int(length), dtype=bool))
        first.append(table[i].ravel())
        second.append(table[j].ravel())
    return np.concatenate(first), np.concatenate(second)


def weights(
    s: Vector, z: Vector, jh: Coordinates, own: int, shift: float, steep: float
) -> tuple[Vector, Vector]:
    """1/s and z/s, after `shift` times min(z, 1) is added to each of the first `own` slacks.

    For a row whose norm exceeds `steep`, the shift grows with the square of the excess.
    """
    squares = np.bincount(jh.rows, jh.values**2, own)[:own]
    shifted = s.copy()
    shifted[:own] += shift * np.maximum(squares / steep**2, 1.0) * np.minimum(z[:own], 1.0)
    return 1.0 / shifted, z / shifted


def assemble(
    data: Vector,
    slots: Slots,
    diagonal: Vector,
    hessian: Vector,
    jg: Vector,
    jh: Coordinates,
    weights: Vector,
) -> bool:
    """Fill `data`. False if an entry is not finite."""
    data.fill(0.0)
    data[slots.padding], data[slots.diagonal] = 1.0, diagonal
    np.add.at(data, slots.hessian, hessian)
    np.add.at(data, slots.jg, jg)
    weighted = (jh.values * weights[jh.rows])[slots.first]
    Coordinates(slots.products, slots.second, weighted).add_product(jh.values, data)
    np.add.at(data, slots.kept, jh.values[slots.kept_entries])
    return math.isfinite(data.sum())


def eliminate(data: Vector, step: Elimination) -> tuple[Vector, Vector, int]:
    """Leave the Schur complement in `data`, and give the pivots, the links' multipliers, and the
    number of negative pivots, which is -1 if the complement would not be finite."""
    links, pivots = data[step.links], data[step.pivots]
    ratios = -links / data[step.link_pivots]
    Coordinates(step.fill, step.second, links[step.first]).add_product(ratios, data)
    return pivots, ratios, int((pivots < 0).sum()) if math.isfinite(ratios @ links) else -1


def reduced(rhs: Vector, factors: Factors, unknown_at: Indices) -> Vector:
    """The right-hand side for the matrix. `rhs` is changed, and is needed again by `expanded`."""
    for step, _, ratios in factors:
        Coordinates(step.others, step.owners, ratios).add_product(rhs, rhs)
    return np.append(rhs, 0.0)[unknown_at]


def expanded(solved: Vector, rhs: Vector, factors: Factors, position: Indices) -> Vector:
    """The solution for all the unknowns."""
    solution = np.append(solved, 0.0)[position]
    for step, pivots, ratios in reversed(factors):
        solution[step.variables] = rhs[step.variables] / pivots
        Coordinates(step.owners, step.others, ratios).add_product(solution, solution)
    return solution


def right_side(
    change: Vector,
    dual: Vector,
    g: Vector,
    slack: Vector,
    jh: Coordinates,
    z: Vector,
    weights: Vector,
    kept_rows: Indices,
) -> tuple[Vector, Vector]:
    """That of the condensed system, and the offset for which dz = (Jh dx + offset) / s."""
    offset = change / z + slack
    pull = offset * weights
    pull[kept_rows] = 0.0
    return -jh.add_transposed_product(pull, np.concatenate([dual, g, offset[kept_rows]])), offset


def recovered(
    solution: Vector,
    offset: Vector,
    change: Vector,
    jh: Coordinates,
    z: Vector,
    products: Vector,
    inverse_slack: Vector,
    kept_rows: Indices,
) -> tuple[Vector, Vector]:
    """The relative changes ds and dz. The second takes the place of `offset`."""
    dz = jh.add_product(solution, offset)
    dz *= inverse_slack
    dz[kept_rows] = solution[len(solution) - len(kept_rows) :] / z[kept_rows]
    return change / products - dz, dz


def newton_residual(
    dx: Vector,
    dlam: Vector,
    dz: Vector,
    dual: Vector,
    g: Vector,
    hessian: Coordinates,
    jg: Coordinates,
    jh: Coordinates,
    diagonal: Vector,
    z: Vector,
    movable: Vector,
) -> tuple[Vector, Vector]:
    """Of the Newton equations for the dual residual and for g."""
    (rows, columns, values), size = hessian, len(dx)
    top = hessian.add_product(dx, dual + diagonal[:size] * dx)
    Coordinates(columns, rows, values * (rows != columns)).add_product(dx, top)
    jh.add_transposed_product(dz * z, jg.add_transposed_product(dlam, top))
    return top * movable, jg.add_product(dx, g + diagonal[size : size + len(g)] * dlam)
