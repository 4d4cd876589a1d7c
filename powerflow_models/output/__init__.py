"""Write a solution in the format that the file's suffix names."""

import errno
import os
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from powerflow_models.base_solution import Solution

WRITERS = {
    ".json": "json_file",
    ".csv": "csv_files",
    ".m": "solved_case",
    ".mat": "solved_case",
    ".html": "html_file",
}
"""The module of this package whose `write(solution, path)` serves each suffix."""


def save(solution: "Solution", path: str | os.PathLike[str]) -> None:
    target = Path(path).expanduser()
    _writer(target)(solution, target)


def check_destination(path: str | os.PathLike[str]) -> None:
    """Raise now what `save` would raise after the solve."""
    target = Path(path).expanduser()
    _writer(target)
    check_writable(target)


def check_writable(target: Path) -> None:
    folder = target.resolve().parent
    if target.is_dir():
        raise OSError(errno.EISDIR, "this is a folder, not a file", str(target))
    if not folder.is_dir():
        raise OSError(errno.ENOENT, "its folder does not exist", str(target))
    if not os.access(folder, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise OSError(errno.EACCES, "no permission to write it", str(target))


def _writer(target: Path) -> Callable[["Solution", Path], None]:
    if target.suffix.lower() not in WRITERS:
        raise ValueError(f"{target}: the suffix must be one of {', '.join(WRITERS)}")
    return import_module(f"{__name__}.{WRITERS[target.suffix.lower()]}").write
