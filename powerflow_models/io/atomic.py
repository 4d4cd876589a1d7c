"""Writing a file so that a failure leaves the old one whole, and no input is ever lost."""

import errno
import itertools
import os
import shutil
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Any, BinaryIO, TypeVar, cast

from powerflow_models.network.validation import warn

_INPUTS: ContextVar[tuple[set[str], ...]] = ContextVar("inputs", default=())
"""The input files of each open `keeping_originals` block."""
_Analysis = TypeVar("_Analysis", bound=Callable[..., Any])


@contextmanager
def keeping_originals(files: Iterable[str] = ()) -> Iterator[set[str]]:
    """In the block, a write that replaces an input first copies it aside. The inputs are these
    files, and all that are read in the block."""
    inputs = set(files)
    token = _INPUTS.set((*_INPUTS.get(), inputs))
    try:
        yield inputs
    finally:
        _INPUTS.reset(token)


def note_input(path: Path) -> None:
    for inputs in _INPUTS.get():
        inputs.add(os.path.realpath(path))


def remembering_inputs(analysis: _Analysis) -> _Analysis:
    """Adds the files that an analysis reads to its result's `_inputs`, for `save` to keep."""

    @wraps(analysis)
    def run(*arguments: Any, **options: Any) -> Any:
        with keeping_originals() as inputs:
            result = analysis(*arguments, **options)
        result._inputs = (*result._inputs, *inputs)
        return result

    return cast(_Analysis, run)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a binary file that replaces `path` only if the block ends without an error.

    A link is followed and the old file's permissions are kept. An OSError names `path`.
    """
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            # A pipe or a device must not be replaced, and a folder fails here.
            with open(path, "wb") as file:
                yield file
        else:
            with _replacing(os.path.realpath(path)) as file:
                yield file
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error


@contextmanager
def _replacing(target: str) -> Iterator[BinaryIO]:
    # The draft is beside the target because a rename is atomic only within one file system.
    draft = os.path.join(os.path.dirname(target), f".{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            with suppress(OSError):  # no old file, or a file system without permissions
                os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        inputs = filter(os.path.isfile, itertools.chain(*_INPUTS.get()))
        if os.path.isfile(target) and any(os.path.samefile(target, given) for given in inputs):
            warn(target, f"the output replaces this input; the original is {_set_aside(target)}")
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            os.unlink(draft)


def _set_aside(target: str) -> str:
    """Copy a file to the first free one of NAME_original, NAME_original2 and so on."""
    stem, suffix = os.path.splitext(target)
    names = (f"{stem}_original{n if n > 1 else ''}{suffix}" for n in itertools.count(1))
    name = next(name for name in names if not os.path.lexists(name))
    with open(target, "rb") as original, _replacing(name) as copy:
        shutil.copymode(target, copy.name)
        shutil.copyfileobj(original, copy)
    return name


def check_writable(target: Path) -> None:
    folder = target.resolve().parent
    if target.is_dir():
        raise OSError(errno.EISDIR, "this is a folder, not a file", str(target))
    if not folder.is_dir():
        raise OSError(errno.ENOENT, "its folder does not exist", str(target))
    if not os.access(folder, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise OSError(errno.EACCES, "no permission to write it", str(target))
