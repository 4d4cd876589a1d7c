"""A sparse matrix as bare coordinate arrays: new values need no matrix to be built."""

from typing import NamedTuple

import numpy as np

from nlpipm.arrays import Indices, Vector


def _add_product_portably(
    _count: int, rows: Indices, columns: Indices, values: Vector, x: Vector, out: Vector
) -> None:
    np.add.at(out, rows, values * x[columns])


try:  # SciPy's own kernel is three times as fast, but it is not public.
    from scipy.sparse._sparsetools import coo_matvec as _add_product
except ImportError:
    _add_product = _add_product_portably


class Coordinates(NamedTuple):
    """Entries in any order; repeated positions are summed. Indices are not checked here."""

    rows: Indices
    columns: Indices
    values: Vector

    def magnitudes(self) -> "Coordinates":
        return Coordinates(self.rows, self.columns, np.abs(self.values))

    def add_product(self, x: Vector, out: Vector) -> Vector:
        """out += A x"""
        _add_product(len(self.rows), self.rows, self.columns, self.values, x, out)
        return out

    def add_transposed_product(self, y: Vector, out: Vector) -> Vector:
        """out += A'y"""
        _add_product(len(self.rows), self.columns, self.rows, self.values, y, out)
        return out
