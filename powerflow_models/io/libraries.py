"""What the readers that go through another library share."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from powerflow_models.errors import CaseError


def imported(module: str, extra: str, place: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        command = f'pip install ".[{extra}]" in the nlpipm checkout'
        raise CaseError(f"{place}: reading this needs {command}") from None


@contextmanager
def quietly(library: str) -> Iterator[None]:
    """A library's remarks are about its own solvers."""
    logger = logging.getLogger(library)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)
