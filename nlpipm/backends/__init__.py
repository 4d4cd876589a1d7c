"""Linear back ends: they factorise a symmetric indefinite matrix and solve with it."""

from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from typing import NamedTuple, Protocol

from scipy.sparse import bsr_array

from nlpipm.arrays import Vector
from nlpipm.options import Options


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


@cache
def _has_pardiso() -> bool:
    return find_spec("pypardiso") is not None


def choose_backend(options: Options) -> tuple[str, Callable[[], Backend]]:
    """The name and the factory of the back end that the options ask for."""
    choice = options.backend
    if callable(choice):
        return getattr(choice, "__name__", "custom"), choice
    if choice != "superlu" and _has_pardiso():
        from nlpipm.backends.pardiso import Pardiso

        return "pardiso", partial(Pardiso, options.threads)
    if choice == "pardiso":
        raise ValueError("the pardiso back end needs pypardiso, on x86-64; use the superlu one")
    from nlpipm.backends.superlu import SuperLu

    return "superlu", SuperLu
