"""Take the compiled back end where no back end was named, and it pays for its loading."""

from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from typing import Any

from nlpipm import Solver

WORTH_LOADING = 15_000
"""Buses times solves. Numba takes most of a second to load, which this much work wins back."""
FEWEST_BUSES = 50
"""Below this, either back end takes too little of a solve to matter."""


@cache
def _has_compiled() -> bool:
    """An installed Numba can still refuse to load, as beside a NumPy that is too new for it."""
    if find_spec("numba") is None:
        return False
    try:
        Solver(backend="compiled").close()
    except ImportError:
        return False
    return True


def with_backend(
    options: Mapping[str, Any], model: str, buses: int, solves: int = 1
) -> dict[str, Any]:
    """The engine's options for this much work. Several threads are a wish for PARDISO, and the DC
    model's blocks are too small to gain."""
    is_open = options.get("backend") is None and options.get("threads") in (None, 1)
    pays = model == "ac" and buses >= FEWEST_BUSES and buses * solves >= WORTH_LOADING
    return (
        {**options, "backend": "compiled"} if is_open and pays and _has_compiled() else {**options}
    )
