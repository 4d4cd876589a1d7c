"""A problem without the inequalities that are far from binding.

A solution that meets the rows left out is, with zero multipliers for them, a solution of the whole
problem. Rows are only ever added, and at the end, so an older point holds the first few of them.
"""

from dataclasses import replace

import numpy as np

from nlpipm.arrays import NO_INDICES, Indices, Vector
from nlpipm.evaluation.bounds import push_inside
from nlpipm.problem import Narrowable, Pattern, StructuredProblem

FEWEST_ROWS = 1000
"""With fewer rows to leave out, watching them costs more than they do."""
NEAR, WATCHED = 0.3, 0.6
"""Shares of a limit that are left free. Once a row has less than the first, all that have less than
the second come in. More rows slow each iteration; a narrower gap brings them in more often."""


def with_lazy_rows(problem: StructuredProblem, x: Vector) -> StructuredProblem:
    """The problem without the rows that x is far from, if that pays."""
    sizes, count = problem.structure.limit_sizes, problem.structure.inequalities
    if sizes is None:
        return problem
    if np.shape(sizes) != (count,) or not (sizes > 0).all():
        raise ValueError(f"limit_sizes must be {count} positive numbers, one for each inequality")
    if np.count_nonzero(sizes < np.inf) < FEWEST_ROWS:
        return problem
    return LazyProblem(problem, push_inside(x, problem.lower, problem.upper, 1e-6))


class LazyProblem:
    """A `StructuredProblem` with those inequalities of `whole` that are `kept`, in that order."""

    def __init__(self, whole: StructuredProblem, x: Vector) -> None:
        """It begins with the rows that x is near."""
        self.whole, self.x0, self.lower, self.upper = whole, whole.x0, whole.lower, whole.upper
        sizes = whole.structure.limit_sizes
        assert sizes is not None
        self._sizes, self._inverse_size, self._offset = sizes, -1.0 / sizes, np.zeros(len(sizes))
        self.rows, self.kept = len(sizes), NO_INDICES
        self._narrowed = whole.narrowed if isinstance(whole, Narrowable) else None
        self._values: tuple[Vector, float, Vector] | None = None
        room = self.room(x)
        wanted = ~(room >= WATCHED)  # a NaN is kept, and so reported
        wanted[room.argmin()] = True  # without any row there would be no barrier parameter
        self.keep(np.flatnonzero(wanted))

    def room(self, x: Vector) -> Vector:
        """The share of its limit that each row leaves free at x; infinite for those kept."""
        room = self._whole_values(x)[1][self.whole.structure.equalities :] * self._inverse_size
        room += self._offset
        return room

    def keep(self, rows: Indices) -> None:
        whole = self.whole.structure
        self.kept = np.concatenate([self.kept, rows])
        self._offset[rows], self.sizes = np.inf, self._sizes[self.kept]
        self._rows = np.concatenate([np.arange(whole.equalities), whole.equalities + self.kept])
        place = np.full(whole.equalities + whole.inequalities, -1)
        place[self._rows] = np.arange(len(self._rows))
        self._part = self._narrowed(self.kept) if self._narrowed else self.whole
        rows, columns = self._part.structure.jacobian
        places = place[rows]
        self._entries = slice(None) if places.min(initial=0) >= 0 else np.flatnonzero(places >= 0)
        self._derivatives: tuple[Vector, Vector, Vector] | None = None
        stated = whole.row_scale
        self.structure = replace(
            whole,
            inequalities=len(self.kept),
            jacobian=Pattern(places[self._entries], columns[self._entries]),
            limit_sizes=None,
            row_scale=None if stated is None else np.broadcast_to(stated, len(place))[self._rows],
        )

    def spread(self, by_kept_row: Vector) -> Vector:
        """A value for each inequality of the whole problem: zero for those left out."""
        spread = np.zeros(self.rows)
        spread[self.kept] = by_kept_row
        return spread

    def values(self, x: Vector) -> tuple[float, Vector]:
        f, c = self._whole_values(x)
        return f, c[self._rows]

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        if self._derivatives is None or x is not self._derivatives[0]:
            gradient, jacobian = self._part.derivatives(x)
            self._derivatives = x, gradient, jacobian[self._entries]
        return self._derivatives[1:]

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        count = self.structure.equalities
        every = np.concatenate([multipliers[:count], self.spread(multipliers[count:])])
        return self._part.hessian(x, objective_weight, every)

    def _whole_values(self, x: Vector) -> tuple[float, Vector]:
        """The solver never changes an x, so the same array is the same point."""
        if self._values is None or x is not self._values[0]:
            self._values = x, *self.whole.values(x)
        return self._values[1:]
