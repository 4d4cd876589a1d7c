"""What the readers that go through another library share."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from powerflow_models.errors import CaseError
from powerflow_models.io import limits
from powerflow_models.io.decoding import read_bytes


def imported(module: str, extra: str, place: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        command = f'pip install ".[{extra}]" in the nlpipm checkout'
        raise CaseError(f"{place}: reading this needs {command}") from None


def check_size(path: Path, shown: str) -> None:
    """XML is wordy, so an archive may hold several times what a file may."""
    from zipfile import BadZipFile, ZipFile  # slow to import

    read_bytes(path, shown, limits.MAX_FILE_BYTES)
    with suppress(BadZipFile), ZipFile(path) as archive:
        if sum(each.file_size for each in archive.infolist()) > (most := 8 * limits.MAX_FILE_BYTES):
            raise CaseError(f"{shown}: it holds more than the limit of {most // 2**20} MiB")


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
