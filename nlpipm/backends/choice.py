"""Which back end runs. Each is imported only if it does, as each loads a large library."""

from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec

from nlpipm.backends.contract import Backend

BACKENDS = ("pardiso", "superlu")


@cache
def _has_pardiso() -> bool:
    return find_spec("pypardiso") is not None


def choose_backend(
    choice: str | Callable[[], Backend] | None, threads: int
) -> tuple[str, Callable[[], Backend]]:
    """The name and the factory of the back end that the options ask for."""
    if callable(choice):
        return getattr(choice, "__name__", "custom"), choice
    if choice != "superlu" and _has_pardiso():
        from nlpipm.backends.pardiso import Pardiso

        return "pardiso", partial(Pardiso, threads)
    if choice == "pardiso":
        raise ValueError("the pardiso back end needs pypardiso, on x86-64; use the superlu one")
    from nlpipm.backends.superlu import SuperLu

    return "superlu", SuperLu
