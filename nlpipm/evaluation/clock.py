"""Where the time of a solve goes."""

from collections.abc import Callable
from time import perf_counter
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

PARTS = ("model", "assembly", "analysis", "factorisation", "solves")


class Clock:
    def __init__(self) -> None:
        self._began = perf_counter()
        self._seconds = dict.fromkeys(PARTS, 0.0)

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._began

    def run(self, part: str, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Call `function` and charge its time to `part`."""
        began = perf_counter()
        result = function(*args, **kwargs)
        self._seconds[part] += perf_counter() - began
        return result

    def timings(self) -> dict[str, float]:
        return {**self._seconds, "rest": self.elapsed - sum(self._seconds.values())}
