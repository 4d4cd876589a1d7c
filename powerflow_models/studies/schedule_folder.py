"""A rolling schedule's folder: what it was made from, and a file for each window that is solved.

Each file appears whole or not at all, and none is needed that is newer than the last window's.
So a run may be killed at any time, and the folder may be read while it goes on.
"""

import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from nlpipm import Status
from powerflow_models.io.atomic import atomic_write
from powerflow_models.model.carry_over import Block, Seed
from powerflow_models.network.elements import Vector
from powerflow_models.results.schedule_records import Outline, PeriodRelaxation, Stretch
from powerflow_models.results.table import Table

FORMAT_VERSION = 1
OUTLINE = "schedule.json"
_ABOUT = "about"
_TYPES = {"name": object, "in_service": bool, "capacity": np.float64, "initial": np.float64}


class ScheduleFolder:
    def __init__(self, path: Path) -> None:
        self._path = path

    def claim(self, outline: Outline, digests: dict[str, str]) -> None:
        """Begin this schedule, or resume it."""
        if self._path.exists() and not self._path.is_dir():
            raise ValueError(f"{self._path}: this is a file, but a schedule is saved in a folder")
        if self._file("window", 0).exists():
            earlier = self._stored()["input"]
            for name in (n for n in digests | earlier if earlier.get(n) != digests.get(n)):
                shown = name.startswith(("the option", "the release"))
                values = f" ({earlier.get(name)} then, {digests.get(name)} now)" if shown else ""
                advice = "undo that, or use another folder"
                raise ValueError(
                    f"{self._path}: cannot resume, as {name} has changed{values}; {advice}"
                )
            return
        if (self._path / OUTLINE).exists():
            self._stored()  # which refuses to replace a file that is not ours
        self._path.mkdir(parents=True, exist_ok=True)
        equipment = {
            name: {heading: column.tolist() for heading, column in table.items()}
            for name, table in outline.equipment.items()
        }
        stored = vars(outline) | {"hours": outline.hours.tolist(), "equipment": equipment}
        content = {"schedule_format": FORMAT_VERSION, "input": digests, "outline": stored}
        with atomic_write(self._path / OUTLINE) as file:
            file.write(json.dumps(content).encode())

    def outline(self) -> Outline:
        stored = self._stored()["outline"]
        equipment = {
            name: Table(
                {h: np.array(column, _TYPES.get(h, np.int64)) for h, column in table.items()}
            )
            for name, table in stored["equipment"].items()
        }
        periods = {"labels": tuple(stored["labels"]), "hours": np.array(stored["hours"])}
        return Outline(**stored | periods | {"equipment": equipment})

    def stretches(self) -> list[Stretch]:
        found: list[Stretch] = []
        while (path := self._file("window", found[-1].periods.stop if found else 0)).exists():
            found.append(_stretch(path))
        return found

    def record(self, stretch: Stretch, seed: Seed) -> Stretch:
        """Returns the stretch with its tables left on disk. The next window's start goes first."""
        start, stop = stretch.periods.start, stretch.periods.stop
        arrays = {f"values:{name}": block.values for name, block in seed.items()}
        arrays |= {f"labels:{n}": b.labels for n, b in seed.items() if b.labels is not None}  # type: ignore[misc]
        _save(self._file("start", stop), arrays)
        about = {
            name: getattr(stretch, name) for name in ("iterations", "gap", "values", "multipliers")
        }
        about |= {"periods": [start, stop], "status": stretch.status.value}
        about["violations"] = [asdict(change) for change in stretch.violations]
        text = np.frombuffer(json.dumps(about).encode(), np.uint8)
        _save(path := self._file("window", start), {**stretch.columns, _ABOUT: text})
        self._file("start", start).unlink(missing_ok=True)
        return _stretch(path)

    def seed(self, period: int) -> Seed | None:
        """Kept so that a resumed run takes the very same steps."""
        if not (path := self._file("start", period)).exists():
            return None
        with _opened(path) as arrays:
            names = [key.removeprefix("values:") for key in arrays if key.startswith("values:")]
            return {n: Block(arrays.get(f"labels:{n}"), arrays[f"values:{n}"]) for n in names}

    def _file(self, kind: str, period: int) -> Path:
        return self._path / f"{kind}-{period:07}.npz"

    def _stored(self) -> dict[str, Any]:
        path = self._path / OUTLINE
        try:
            stored = json.loads(path.read_bytes())
            version = stored["schedule_format"]
        except FileNotFoundError:
            raise ValueError(f"{self._path}: this folder holds no schedule") from None
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{path}: this file is not the outline of a saved schedule") from None
        if version != FORMAT_VERSION:
            raise ValueError(f"{path}: another release wrote this schedule, in format {version}")
        return stored


class _Columns(Mapping[str, Vector]):
    """Read from the file each time, so that a long schedule needs no more memory than a short."""

    def __init__(self, path: Path, names: list[str]) -> None:
        self._path, self._names = path, names

    def __getitem__(self, name: str) -> Vector:
        with _opened(self._path) as arrays:
            return arrays[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _stretch(path: Path) -> Stretch:
    with _opened(path) as arrays:
        about = json.loads(arrays[_ABOUT].tobytes())
        columns = _Columns(path.absolute(), [name for name in arrays if name != _ABOUT])
        about["periods"], about["status"] = range(*about["periods"]), Status(about["status"])
        about["violations"] = tuple(PeriodRelaxation(**change) for change in about["violations"])
        return Stretch(columns=columns, **about)


def _save(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic_write(path) as file:
        np.savez(file, **arrays)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            yield arrays
    except (zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError):
        raise ValueError(
            f"{path}: this file is damaged; remove it, and resume the schedule"
        ) from None
