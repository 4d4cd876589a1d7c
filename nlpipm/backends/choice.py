"""Which back end runs. Each is imported only if it does, as each loads a large library."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec

from nlpipm.backends import mkl
from nlpipm.backends.contract import Backend
from nlpipm.backends.routing import Routed

BACKENDS = ("pardiso", "compiled", "portable", "superlu")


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
    """PARDISO where it works. Only an installation that is broken earns a warning."""
    if (reason := _why_no_pardiso()) is None:
        return "pardiso"
    if find_spec("pypardiso"):
        warnings.warn(f"{reason}; the portable back end takes over", RuntimeWarning, stacklevel=2)
    return "portable"


def choose_backend(
    choice: str | Callable[[], Backend] | None, threads: int
) -> tuple[str, Callable[[], Backend]]:
    """The name and the factory of the back end that the options ask for."""
    if callable(choice):
        return getattr(choice, "__name__", "custom"), choice
    name = choice or default_backend()
    if name == "pardiso":
        if choice and (reason := _why_no_pardiso()):
            raise ValueError(f"the pardiso back end is not available, as {reason}; use portable")
        from nlpipm.backends.pardiso import Pardiso

        return name, partial(Routed, partial(Pardiso, threads))
    if name == "compiled":
        if find_spec("numba") is None:
            raise ValueError("the compiled back end needs Numba: pip install 'nlpipm[fast]'")
        from nlpipm.backends.compiled.backend import Compiled

        return name, partial(Compiled, lambda: choose_backend(None, threads)[1]())
    if name == "portable":
        return name, Routed
    from nlpipm.backends.superlu import SuperLu

    return name, SuperLu
