"""The index pairs of a sum of sparse outer products."""

import numpy as np

from nlpipm.arrays import NO_INDICES, Indices


def pairs_within_rows(rows: Indices, entries: Indices, lengths: Indices) -> tuple[Indices, Indices]:
    """Each unordered pair of `entries` that share a row, self-pairs included."""
    entries = entries[np.argsort(rows[entries], kind="stable")]
    length_of_entry = lengths[rows[entries]]
    first, second = [NO_INDICES], [NO_INDICES]
    for length in np.flatnonzero(np.bincount(length_of_entry)):
        table = entries[length_of_entry == length].reshape(-1, length).T
        i, j = np.nonzero(np.tri(int(length), dtype=bool))
        first.append(table[i].ravel())
        second.append(table[j].ravel())
    return np.concatenate(first), np.concatenate(second)
