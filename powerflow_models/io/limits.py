"""What a case file may ask of the reader, and the error for that or any other fault in its text.

Each limit is many times what any public case needs.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from powerflow_models.errors import CaseError

MAX_FILE_BYTES = 256 * 2**20
"""Of a file, and of a .mat file's contents once decompressed."""

MAX_NESTING = 50
"""Of brackets, operators, blocks, structs and cell arrays."""

MAX_ARRAY_VALUES = 25_000_000
"""In one array."""

MAX_TOTAL_VALUES = 200_000_000
"""Computed or copied by all the statements of a file together."""

MAX_TOKENS = 1_000_000
"""Outside plain rows of numbers or names, which are read in bulk."""

MAX_STEPS = 2_000_000
"""Terms evaluated by all the statements of a file. Each pass of a loop counts as ten more."""

MAX_PYTHON_TOKENS = 2_000_000
"""In a .py file, whose syntax tree takes some hundreds of bytes for each."""

MAX_LINES = 2_000_000
"""In a RAW file."""

MAX_LINE_LENGTH = 10_000
"""In characters, in a RAW file."""


class SourceError(Exception):
    """A problem in a file. What the raiser does not know is filled in on the way up."""

    def __init__(self, problem: str, line: int = 0) -> None:
        super().__init__(problem)
        self.line, self.target = line, ""


@contextmanager
def located(line: int, target: str = "") -> Iterator[None]:
    try:
        yield
    except SourceError as error:
        error.line, error.target = error.line or line, error.target or target
        raise


@contextmanager
def reading(place: str) -> Iterator[None]:
    """In the block, a `SourceError` becomes a `CaseError` that says where it is."""
    try:
        yield
    except SourceError as error:
        line = f", line {error.line}" * bool(error.line)
        target = f"in {error.target[:60]}, " * ("." in error.target)
        raise CaseError(f"{place}{line}: {target}{error}") from error.__cause__


def check_size(*shape: float) -> None:
    if max(*shape, math.prod(shape)) > MAX_ARRAY_VALUES:
        size = " by ".join(f"{length:,.15g}" for length in shape)
        limit = f"{MAX_ARRAY_VALUES:,}"
        raise SourceError(f"an array of {size} values is over the limit of {limit}")


def check_depth(depth: int, line: int = 0) -> None:
    if depth > MAX_NESTING:
        raise SourceError(f"nested deeper than the limit of {MAX_NESTING} levels", line)


def check_bytes(count: int) -> None:
    if count > MAX_FILE_BYTES:
        limit = f"{MAX_FILE_BYTES // 2**20} MiB"
        raise SourceError(f"the contents are larger than the limit of {limit}")
