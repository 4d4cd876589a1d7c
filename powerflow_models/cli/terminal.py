"""Writing to a terminal: text stays text, and progress leaves nothing behind."""

import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


def prepare_streams() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:  # closed before the start
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def printable(text: str) -> str:
    """Spell out line ends and control codes, which a name could use to drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def show(lines: list[str]) -> None:
    print("\n".join(map(printable, lines)))


def complain(message: str) -> None:
    with suppress(OSError):
        print(f"opf: {printable(message)}", file=sys.stderr)


@contextmanager
def status_line(wanted: bool = True) -> Iterator[Callable[[str], None] | None]:
    """A function that rewrites one line of standard error, or None if that is no terminal."""
    if not wanted or not sys.stderr.isatty():
        yield None
        return
    width = (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1

    def update(text: str) -> None:
        print("\r" + printable(text)[:width].ljust(width), end="", file=sys.stderr, flush=True)

    try:
        yield update
    finally:
        print("\r" + " " * width + "\r", end="", file=sys.stderr, flush=True)
