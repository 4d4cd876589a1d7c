"""What the readers that go through another library share."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from powerflow_models.errors import CaseError
from powerflow_models.io.limits import SourceError
from powerflow_models.io.spreadsheet import BadCell


def imported(module: str, extra: str, alternative: str = "") -> Any:
    try:
        return import_module(module)
    except ImportError:
        command = f'pip install ".[{extra}]" in the nlpipm checkout'
        raise SourceError(f"reading this needs {command}{alternative}") from None


@contextmanager
def quietly(library: str, failure: str) -> Iterator[None]:
    """A library's remarks are about its own solvers. Its errors get `failure` in front."""
    logger = logging.getLogger(library)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (CaseError, SourceError, BadCell):
        raise
    except Exception as error:  # they report bad data through many kinds of exception
        reason = " ".join(f"{type(error).__name__}: {error}".split())
        raise SourceError(f"{failure} ({reason[:300]})") from error
    finally:
        logger.setLevel(level)
