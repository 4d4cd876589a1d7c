"""Which back end runs. Each is imported only if it does, as some load a large library."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec

from scipy.sparse import bsr_array

from nlpipm import _native
from nlpipm.arrays import Vector
from nlpipm.backends import mkl
from nlpipm.backends.contract import Backend, Factorisation

BACKENDS = ("pardiso", "compiled", "portable", "superlu")
HEAVY_FILL = 1500
"""The typical length of the factor's columns from which PARDISO is quicker than our own fronts."""
NOT_BUILT = (
    "nlpipm was installed without its compiled core, and is slower for it; "
    "install a C compiler and Python's headers, and then nlpipm again"
)


@cache
def _why_no_pardiso() -> str | None:
    if find_spec("pypardiso") is None:
        return "it needs pypardiso, on x86-64 Linux or Windows"
    try:
        mkl.library()
    except OSError as error:
        return f"MKL cannot be loaded: {error}"
    return None


@cache
def default_backend() -> str:
    """Only an installation of MKL that is broken, and missed, earns a warning."""
    if _native.IS_BUILT:
        return "compiled"
    if (reason := _why_no_pardiso()) is None:
        return "pardiso"
    if find_spec("pypardiso"):
        warnings.warn(f"{reason}; the portable back end takes over", RuntimeWarning, stacklevel=2)
    return "portable"


def make_backend(name: str, threads: int = 1) -> Backend:
    if name == "compiled":
        from nlpipm.backends.compiled import Compiled

        return Compiled()
    if name == "pardiso":
        from nlpipm.backends.pardiso import Pardiso

        return Pardiso(threads)
    if name == "portable":
        from nlpipm.backends.portable import Feral

        return Feral()
    from nlpipm.backends.superlu import SuperLu

    return SuperLu()


class Automatic:
    """Chooses at each analysis, from the structure of the matrix."""

    def __init__(self, threads: int) -> None:
        self._threads, self.name = threads, default_backend()
        self._chosen: Backend | None = None

    def analyse(self, upper: bsr_array) -> None:
        self.close()
        name = default_backend()
        # PARDISO cannot delay a pivot, and without blocks it has few to choose from.
        self._take("portable" if name == "pardiso" and upper.blocksize[0] == 1 else name, upper)
        column = getattr(self._chosen, "typical_column", 0)
        if column * self._threads > HEAVY_FILL and _why_no_pardiso() is None:
            self._take("pardiso", upper)

    def factorise(self, upper: bsr_array) -> Factorisation:
        assert self._chosen is not None
        return self._chosen.factorise(upper)

    def solve(self, rhs: Vector) -> Vector:
        assert self._chosen is not None
        return self._chosen.solve(rhs)

    def close(self) -> None:
        if self._chosen is not None:
            self._chosen.close()

    def _take(self, name: str, upper: bsr_array) -> None:
        self.name, self._chosen = name, make_backend(name, self._threads)
        self._chosen.analyse(upper)


def choose_backend(
    choice: str | Callable[[], Backend] | None, threads: int
) -> tuple[str, Callable[[], Backend]]:
    """The name and the factory of the back end that the options ask for."""
    if callable(choice):
        return getattr(choice, "__name__", "custom"), choice
    if choice == "pardiso" and (reason := _why_no_pardiso()):
        raise ValueError(f"the pardiso back end is not available, as {reason}; use portable")
    if choice == "compiled" and not _native.IS_BUILT:
        warnings.warn(NOT_BUILT, RuntimeWarning, stacklevel=2)
    elif choice is not None:
        return choice, partial(make_backend, choice, threads)
    return default_backend(), partial(Automatic, threads)


def name_of(backend: Backend, asked: str) -> str:
    """What ran."""
    return backend.name if isinstance(backend, Automatic) else asked
