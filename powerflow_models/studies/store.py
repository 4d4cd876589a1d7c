"""A SQLite file in which one run saves its results as it goes, while anyone may read them."""

import io
import json
import os
import re
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from powerflow_models.model.carry_over import Block, WarmStart
from powerflow_models.network.validation import warn
from powerflow_models.studies.digests import RELEASE, default_digests, significant

_PATIENCE = 5.0  # seconds; a reader or a commit holds the file for far less


class Store:
    """The folder of a run: its results, and entries by name that say what they came from."""

    what: ClassVar[str]
    """The kind of run. A table of this name holds its entries."""
    file: ClassVar[str]
    application: ClassVar[int]
    version: ClassVar[int]
    """It rises when a table or column is removed or changes its meaning, not when one is added."""
    schema: ClassVar[str]
    """Statements that create whatever is missing."""
    beside: ClassVar[tuple[str, ...]] = ()
    """The other files and folders of the run."""

    def __init__(self, folder: Path, database: sqlite3.Connection) -> None:
        self._folder, self._database = folder, database

    @classmethod
    @contextmanager
    def open(cls, folder: str | os.PathLike[str], *, create: bool) -> Iterator[Self]:
        folder = Path(folder).expanduser()
        if not (path := folder / cls.file).exists():
            if not create:
                raise ValueError(f"{folder}: this folder holds no {cls.what}")
            if folder.exists() and not folder.is_dir():
                raise ValueError(f"{folder}: this is a file, but a {cls.what} needs a folder")
            if any((folder / name).exists() for name in cls.beside):
                taken = " or ".join(cls.beside)
                raise ValueError(f"{folder}: a {cls.what} would overwrite its {taken}")
            folder.mkdir(parents=True, exist_ok=True)
        try:
            with ExitStack() as stack:
                yield cls(folder, (_writing if create else _reading)(stack, path, cls))
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                problem = f"another {cls.what} is running in this folder"
                raise ValueError(f"{folder}: {problem}") from None
            raise ValueError(f"{path}: {error}") from None

    def _claim(self, digests: dict[str, str], has_results: bool, converted: bool) -> None:
        """Begin a run with these inputs, or check that they are those of the results so far."""
        stored = json.loads(self._get("input") or "{}")
        earlier, now = significant(stored), significant(digests)
        changed = [name for name in now | earlier if earlier.get(name) != now.get(name)]
        if changed and has_results:
            options = [name for name in changed if name.startswith("the option")]
            is_reread = converted and not {"the case", "the list of cases"}.isdisjoint(changed)
            if options or not (is_reread and RELEASE in stored):
                name = (options or changed)[0]
                before, after = ((default_digests() | each).get(name) for each in (earlier, now))
                values = f" ({before} then, {after} now)" * bool(options)
                problem = f"{name} has changed{values}; undo that, or use another folder"
                raise ValueError(f"{self._folder}: cannot resume, as {problem}")
            self._set_aside()
        if changed:
            with self._database as whole:
                whole.execute("BEGIN")
                for table in re.findall(r"EXISTS (\w+)", self.schema):
                    whole.execute(f"DELETE FROM {table}")
                self._set("input", json.dumps(now))

    def _set_aside(self) -> None:
        """Results for another reading of the grid must not share a table with today's."""
        aside = next(path for n in count(1) if not (path := self._folder / f"earlier{n}").exists())
        aside.mkdir()
        self._database.execute("VACUUM INTO ?", (str(aside / self.file),))
        for name in self.beside:
            with suppress(FileNotFoundError):
                (self._folder / name).rename(aside / name)
        remark = "an earlier release read this case differently, or it has changed"
        warn(str(self._folder), f"{remark}; its results are now in {aside}, and are solved again")

    def warm_start(self) -> WarmStart | None:
        """That of the next solve, which is kept so that a resumed run has the very same one."""
        if (data := self._get("seed")) is None:
            return None
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            names = [key.removeprefix("values:") for key in arrays if key.startswith("values:")]
            return {n: Block(arrays.get(f"labels:{n}"), arrays[f"values:{n}"]) for n in names}

    def keep_warm_start(self, warm: WarmStart) -> None:
        arrays = {f"values:{name}": block.values for name, block in warm.items()}
        labels = {f"labels:{name}": b.labels for name, b in warm.items() if b.labels is not None}
        np.savez(data := io.BytesIO(), **arrays, **labels)  # type: ignore[arg-type]
        self._set("seed", data.getvalue())

    def _get(self, name: str) -> Any:
        query = f"SELECT value FROM {self.what} WHERE name = ?"
        found = self._database.execute(query, (name,)).fetchone()
        return found and found[0]

    def _set(self, name: str, value: str | bytes | None) -> None:
        query = f"INSERT OR REPLACE INTO {self.what} VALUES (?, ?)"
        self._database.execute(query, (name, value))


def _writing(stack: ExitStack, path: Path, form: type[Store]) -> sqlite3.Connection:
    """Each statement commits, unless it is inside BEGIN and COMMIT."""
    _check(store := _connect(stack, path), path, form)
    # The system frees this lock when a process dies. It is a file apart, to let readers in.
    lock = _connect(stack, path.with_suffix(".lock"), timeout=0.5)
    lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;")
    # A commit then survives a kill without waiting for the disk. A power cut can undo the
    # last few, which are solved again.
    store.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; BEGIN;"
        f"PRAGMA application_id = {form.application}; PRAGMA user_version = {form.version};"
        f"{form.schema} COMMIT;"
    )
    return store


def _reading(stack: ExitStack, path: Path, form: type[Store]) -> sqlite3.Connection:
    """One moment's contents, even of a run that is going on or of a read-only folder."""
    try:
        store = _connect(stack, path)
        store.execute("BEGIN").execute("SELECT count(*) FROM sqlite_master")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise
        store = _without_writing(stack, path)
    if not _check(store, path, form):
        raise ValueError(f"{path.parent}: this folder holds no {form.what}")
    return store


def _without_writing(stack: ExitStack, path: Path) -> sqlite3.Connection:
    """SQLite reads through an index beside the file, which it cannot make in a read-only folder."""
    if not (log := path.with_name(f"{path.name}-wal")).exists():
        return _connect(stack, f"{path.resolve().as_uri()}?immutable=1", uri=True)
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    for part in (path, log):  # a killed run left its last commits in the log
        shutil.copyfile(part, Path(folder, part.name))
    return _connect(stack, Path(folder, path.name))


def _connect(stack: ExitStack, path: Path | str, **options: Any) -> sqlite3.Connection:
    options = {"timeout": _PATIENCE, "isolation_level": None} | options
    return stack.enter_context(closing(sqlite3.connect(path, **options)))


def _check(store: sqlite3.Connection, path: Path, form: type[Store]) -> bool:
    """False if it is still empty."""
    tables, application, version = store.execute(
        "SELECT (SELECT count(*) FROM sqlite_master), application_id, user_version "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and application != form.application:
        raise ValueError(f"{path}: this database is not the results of a {form.what}")
    if tables and version != form.version:
        raise ValueError(
            f"{path.parent}: another release wrote this {form.what}, in format {version}"
        )
    return bool(tables)
