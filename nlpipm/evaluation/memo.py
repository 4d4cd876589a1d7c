"""Evaluate a function once where several callbacks need it at the same point."""

from collections.abc import Callable
from typing import Any, TypeVar

from nlpipm.arrays import Vector

T = TypeVar("T")


def remember_last(function: Callable[[Vector], T]) -> Callable[[Vector], T]:
    last: list[Any] = [None, None]

    def call(x: Vector) -> T:
        if (key := x.tobytes()) != last[0]:
            last[:] = key, function(x)
        return last[1]

    return call
