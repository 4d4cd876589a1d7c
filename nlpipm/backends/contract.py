"""What the engine asks of a back end."""

from typing import NamedTuple, Protocol

from scipy.sparse import bsr_array

from nlpipm.arrays import Vector


class Factorisation(NamedTuple):
    """What a back end learnt about the matrix."""

    singular: bool = False
    negative: int | None = None
    """The number of negative eigenvalues. Without it, a curvature test stands in."""


class Backend(Protocol):
    """Matrices arrive as their upper triangle, with every diagonal entry stored."""

    def analyse(self, upper: bsr_array) -> None:
        """Prepare for a new pattern. The values are those of the first factorisation."""

    def factorise(self, upper: bsr_array) -> Factorisation:
        """Factorise new values on the analysed pattern."""

    def solve(self, rhs: Vector) -> Vector:
        """Solve with the last factors."""

    def close(self) -> None:
        """Free all memory."""
