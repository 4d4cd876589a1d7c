"""Plan the elimination of the variables outside the groups, so that only dense blocks remain.

Two unknowns are linked if the matrix has an entry for them. Eliminating a variable, by its Schur
complement, links all that it was linked to. Variables that are not linked to each other are
eliminated together, in one round.
"""

from typing import NamedTuple

import numpy as np

from nlpipm.arrays import Indices, Mask
from nlpipm.kernels import newton_kernels
from nlpipm.problem import Pattern, joined

MOST_ROUNDS, MOST_LINKS = 4, 8
"""Beyond either, the variables are so entangled that the back end orders them better."""


class Round(NamedTuple):
    variables: Indices
    links: Pattern
    """Its rows are among `variables`, and its columns are the unknowns they are linked to."""
    first: Indices
    second: Indices
    """The pairs of links that share a variable."""

    @property
    def fill(self) -> Pattern:
        """The entry that each pair changes."""
        return Pattern(self.links.columns[self.first], self.links.columns[self.second])


def plan_rounds(entries: Pattern, loose: Mask, present: Mask) -> list[Round] | None:
    """The rounds that eliminate all `loose` unknowns, if a few do. The rest of `present` stay."""
    size, loose, rounds = len(loose), loose.copy(), list[Round]()
    while loose.any():
        owners, others = _links(entries, loose, present)
        degree = np.bincount(owners, minlength=size)
        rank = degree * size + np.arange(size)
        ready = loose.copy()
        ready[owners[loose[others] & (rank[others] < rank[owners])]] = False
        if len(rounds) == MOST_ROUNDS or degree[ready].max() > MOST_LINKS:
            return None
        now = ready[owners]
        links = Pattern(owners[now], others[now])
        pairs = newton_kernels.pairs_within_rows(links.rows, np.arange(len(links.rows)), degree)
        rounds.append(Round(ready.nonzero()[0], links, *pairs))
        loose &= ~ready
        if not loose.any():
            break
        later = ~(now | ready[others])
        entries = joined([(owners[later], others[later]), rounds[-1].fill])
    return rounds


def _links(entries: Pattern, loose: Mask, present: Mask) -> tuple[Indices, Indices]:
    """Each loose unknown with each unknown that it is linked to, once."""
    touching = (loose[entries.rows] | loose[entries.columns]).nonzero()[0]
    rows, columns = entries.rows[touching], entries.columns[touching]
    owners, others = np.concatenate([rows, columns]), np.concatenate([columns, rows])
    wanted = loose[owners] & present[others] & (owners != others)
    return np.divmod(distinct(owners[wanted] * len(loose) + others[wanted]), len(loose))


def distinct(keys: Indices) -> Indices:
    """As `np.unique`, in a fraction of its time."""
    keys, is_new = np.sort(keys), np.ones(len(keys), bool)
    is_new[1:] = keys[1:] != keys[:-1]
    return keys[is_new]
