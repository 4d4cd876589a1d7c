"""Two-sided rows, low <= c(x) <= high, as the engine's equalities and inequalities."""

import numpy as np

from nlpipm.arrays import Indices, Vector, scatter_add
from nlpipm.evaluation.bounds import NO_BOUND, fixed_variables
from nlpipm.problem import Pattern


class Sides:
    """One engine row for each equality, then each finite lower limit, then each upper one.

    A row's own multiplier y is that of the Lagrangian f + y.c: it is positive where the upper
    limit binds, as in Ipopt, CasADi and trust-constr.
    """

    def __init__(self, low: Vector, high: Vector) -> None:
        equal = fixed_variables(low, high)
        kinds = equal, (low > -NO_BOUND) & ~equal, (high < NO_BOUND) & ~equal
        equalities, below, above = map(np.flatnonzero, kinds)
        self.count, self.equalities = len(low), len(equalities)
        self.inequalities = len(below) + len(above)
        self.source = np.concatenate([equalities, below, above])
        """The two-sided row that each of the engine's comes from."""
        self.sign = np.repeat([1.0, -1.0, 1.0], [len(equalities), len(below), len(above)])
        self.limit = np.concatenate([low[equalities], low[below], high[above]])

    def has_shape_of(self, other: "Sides") -> bool:
        return (
            self.equalities == other.equalities
            and np.array_equal(self.source, other.source)
            and np.array_equal(self.sign, other.sign)
        )

    def residuals(self, rows: Vector) -> Vector:
        """The engine's g, then its h."""
        return (rows[self.source] - self.limit) * self.sign

    def merged(self, multipliers: Vector) -> Vector:
        """y, from the engine's lam and pi end to end."""
        return scatter_add(self.source, multipliers * self.sign, self.count)

    def split(self, y: Vector) -> tuple[Vector, Vector]:
        """The engine's lam and pi, from y."""
        signed = y[self.source] * self.sign
        return signed[: self.equalities], np.maximum(signed[self.equalities :], 0.0)

    def jacobian(self, pattern: Pattern) -> tuple[Pattern, Indices]:
        """The engine's pattern, and the entry of `pattern` that each of its entries copies."""
        order = np.argsort(pattern.rows, kind="stable")
        in_row = np.bincount(pattern.rows, minlength=self.count)
        lengths = in_row[self.source]
        shifts = np.cumsum(in_row)[self.source] - np.cumsum(lengths)
        rows = np.repeat(np.arange(len(self.source)), lengths)
        entries = order[np.arange(len(rows)) + shifts[rows]]
        return Pattern(rows, pattern.columns[entries]), entries
