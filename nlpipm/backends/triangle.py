"""A triangle of blocks as one of single entries."""

import numpy as np
from scipy.sparse import bsr_array, csr_array

from nlpipm.arrays import Indices


def unblocked(upper: bsr_array) -> tuple[csr_array, Indices | slice]:
    """A copy in which each row begins on the diagonal, and where its values lie in `upper`."""
    size = upper.shape[0]
    slots: Indices | slice = slice(None)
    starts, columns = upper.indptr, upper.indices
    if upper.blocksize[0] > 1:
        numbers = np.arange(upper.data.size).reshape(upper.data.shape)
        entries = bsr_array((numbers, columns, starts), shape=upper.shape).tocsr()
        rows = np.repeat(np.arange(size), np.diff(entries.indptr))
        wanted = np.flatnonzero(entries.indices >= rows)
        slots, columns = entries.data[wanted], entries.indices[wanted]
        starts = rows[wanted].searchsorted(np.arange(size + 1))
    values = upper.data.reshape(-1)[slots].copy()
    return csr_array((values, columns, starts), shape=upper.shape), slots
