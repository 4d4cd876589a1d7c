"""A SQLite file in which one run saves its results as it goes, while anyone may read them."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

_PATIENCE = 5.0  # seconds; a reader or a commit holds the file for far less


class Format(NamedTuple):
    what: str
    """The kind of run, for messages."""
    application: int
    version: int
    schema: str
    """Statements that create whatever is missing."""


@contextmanager
def writing(path: Path, form: Format) -> Iterator[sqlite3.Connection]:
    """Each statement commits, unless it is inside BEGIN and COMMIT."""
    with _errors_named(path, form), ExitStack() as stack:
        store = stack.enter_context(_connect(path))
        _check(store, path, form)
        # The system frees this lock when a process dies. It is a file apart, to let readers in.
        lock = stack.enter_context(_connect(path.with_suffix(".lock"), 0.5))
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;")
        # A commit then survives a kill without waiting for the disk. A power cut can undo the
        # last few, which are solved again.
        store.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; BEGIN;"
            f"PRAGMA application_id = {form.application}; PRAGMA user_version = {form.version};"
            f"{form.schema} COMMIT;"
        )
        yield store


@contextmanager
def reading(path: Path, form: Format) -> Iterator[sqlite3.Connection]:
    """One moment's contents, even of a run that is going on or of a read-only folder."""
    with _errors_named(path, form), ExitStack() as stack:
        try:
            store = stack.enter_context(_connect(path))
            store.execute("BEGIN").execute("SELECT count(*) FROM sqlite_master")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise
            store = stack.enter_context(_without_writing(path))
        if not _check(store, path, form):
            raise ValueError(f"{path.parent}: this folder holds no {form.what}")
        yield store


@contextmanager
def _without_writing(path: Path) -> Iterator[sqlite3.Connection]:
    """SQLite reads through an index beside the file, which it cannot make in a read-only folder."""
    log = path.with_name(f"{path.name}-wal")
    if not log.exists():
        uri = f"{path.resolve().as_uri()}?immutable=1"
        with closing(sqlite3.connect(uri, uri=True)) as store:
            yield store
        return
    with tempfile.TemporaryDirectory() as folder:  # a killed run left its last commits in the log
        for part in (path, log):
            shutil.copyfile(part, Path(folder, part.name))
        with _connect(Path(folder, path.name)) as store:
            yield store


def _connect(path: Path, timeout: float = _PATIENCE) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(path, timeout=timeout, isolation_level=None))


def _check(store: sqlite3.Connection, path: Path, form: Format) -> bool:
    """False if it is still empty."""
    tables, application, version = (
        store.execute(query).fetchone()[0]
        for query in (
            "SELECT count(*) FROM sqlite_master",
            "PRAGMA application_id",
            "PRAGMA user_version",
        )
    )
    if tables and application != form.application:
        raise ValueError(f"{path}: this database is not the results of a {form.what}")
    if tables and version != form.version:
        raise ValueError(
            f"{path.parent}: another release wrote this {form.what}, in format {version}"
        )
    return bool(tables)


@contextmanager
def _errors_named(path: Path, form: Format) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
            problem = f"another {form.what} is running in this folder"
            raise ValueError(f"{path.parent}: {problem}") from None
        raise ValueError(f"{path}: {error}") from None
