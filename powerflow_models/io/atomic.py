"""Writing a file so that a failure leaves the old one whole."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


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
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            os.unlink(draft)


def check_writable(target: Path) -> None:
    folder = target.resolve().parent
    if target.is_dir():
        raise OSError(errno.EISDIR, "this is a folder, not a file", str(target))
    if not folder.is_dir():
        raise OSError(errno.ENOENT, "its folder does not exist", str(target))
    if not os.access(folder, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise OSError(errno.EACCES, "no permission to write it", str(target))
