"""Compile a kernel once for each machine, and say so while that takes its time."""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core import event


@cache
def _announce() -> None:
    print("nlpipm: compiling the compiled back end, which takes some seconds", file=sys.stderr)


class _Announcer(event.Listener):
    """Numba reports no compilation for a kernel that it finds in its cache."""

    def on_start(self, event: Any) -> None:
        _announce()

    def on_end(self, event: Any) -> None:
        pass


def kernel(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """A decorator. Indices are not checked, and a division by zero gives infinity."""
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}

    def compiled(function: Callable[..., Any]) -> Any:
        with event.install_listener("numba:compile", _Announcer()):
            try:
                return numba.njit(signature, cache=True, **settings)(function)
            except (RuntimeError, OSError):  # no folder can hold the cache
                return numba.njit(signature, **settings)(function)

    return compiled
