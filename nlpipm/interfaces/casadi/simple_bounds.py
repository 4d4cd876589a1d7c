"""`detect_simple_bounds`: a row that is linear in one variable becomes a bound on it.

The iterates then keep to it, which a row promises only at the solution.
"""

import numpy as np

from nlpipm.arrays import Vector, scatter_add
from nlpipm.interfaces.casadi.model import CasadiModel
from nlpipm.interfaces.ipopt_form.model import Limits


class SimpleBounds:
    def __init__(self, model: CasadiModel) -> None:
        self._model, (rows, columns) = model, model.jacobian_pattern
        is_curved = np.array(model.oracle.which_depends("x", ["g"], 2, True), bool)
        self._entries = np.flatnonzero((np.bincount(rows)[rows] == 1) & ~is_curved[rows])
        self._rows, self._columns = rows[self._entries], columns[self._entries]

    def to_bounds(
        self, x0: Vector, limits: Limits, lam_x: Vector, lam_g: Vector
    ) -> tuple[Limits, Vector]:
        """The limits and lam_x. A row that has become a bound is left with no limits."""
        rows, columns = self._rows, self._columns
        self._slopes = slopes = self._model.derivatives(x0)[1][self._entries]
        offsets = self._model.values(x0)[1][rows] - slopes * x0[columns]
        with np.errstate(all="ignore"):
            ends = (np.array([limits.low[rows], limits.high[rows]]) - offsets) / slopes
        least, most = np.where(slopes > 0, ends, ends[::-1])
        moves = (slopes != 0) & (least <= most)
        for _ in range(
            2
        ):  # Rows that would cross a variable's bounds stay, and are judged as rows.
            lower, upper, low, high = (side.copy() for side in limits)
            np.maximum.at(lower, columns[moves], least[moves])
            np.minimum.at(upper, columns[moves], most[moves])
            moves &= (lower <= upper)[columns]
        low[rows[moves]], high[rows[moves]] = -np.inf, np.inf
        self._owners = [
            (sign, np.flatnonzero(moves & (end == new[columns]) & (end != old[columns])))
            for sign, end, new, old in (
                (-1, least, lower, limits.lower),
                (1, most, upper, limits.upper),
            )
        ]
        pushes = scatter_add(columns[moves], (lam_g[rows] * slopes)[moves], len(x0))
        return Limits(lower, upper, low, high), lam_x + pushes

    def to_rows(self, lam_x: Vector, lam_g: Vector) -> tuple[Vector, Vector]:
        """The multiplier of each bound goes to the first row that set it."""
        lam_x, lam_g = lam_x.copy(), lam_g.copy()
        for sign, owners in self._owners:
            owners = owners[sign * lam_x[self._columns[owners]] > 0]
            columns, first = np.unique(self._columns[owners], return_index=True)
            lam_g[self._rows[owners[first]]] = lam_x[columns] / self._slopes[owners[first]]
            lam_x[columns] = 0.0
        return lam_x, lam_g
