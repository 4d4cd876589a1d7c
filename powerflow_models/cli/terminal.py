"""Writing to a terminal: text stays text, and progress leaves nothing behind."""

import io
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_BAR = 24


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


class ProgressBar:
    def __init__(self, update: Callable[[str], None]) -> None:
        self._update, self._due = update, 0.0
        self._first: tuple[float, int] | None = None

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        began, resumed = self._first = self._first or (now, done)
        if now < self._due and done < total:
            return
        self._due = now + 0.1
        text = f"[{'#' * (_BAR * done // total):{_BAR}}] {done:,} of {total:,}"
        if done > resumed:
            minutes, seconds = divmod(round((now - began) * (total - done) / (done - resumed)), 60)
            text += f", {minutes // 60}:{minutes % 60:02}:{seconds:02} left"
        self._update(text)
