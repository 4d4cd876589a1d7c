"""Write a solution in the format that the file's suffix names."""

import os
from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from powerflow_models.case import Case
from powerflow_models.io import save_case
from powerflow_models.io.atomic import check_writable, keeping_originals
from powerflow_models.output.json_file import document
from powerflow_models.results.base import Results
from powerflow_models.results.solved_case import solved_case

WRITERS = {
    ".json": "json_file",
    ".csv": "csv_files",
    ".m": "formats:write_case",
    ".mat": "formats:write_case",
    ".html": "html_file",
}
"""The module of this package whose `write(solution, path)` serves each suffix, or `module:name`."""


class Solution(Results):
    """Results that can be written out."""

    def to_case(self) -> Case:
        """A copy of the case with this solution in MATPOWER's result columns."""
        return solved_case(self)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return document(self)

    def to_pandapower(self) -> dict[str, Any]:
        """For a case from a pandapower net: DataFrames by its indices, as `res_bus` and so on."""
        return import_module(f"{__package__}.pandapower_tables").result_tables(self)

    def to_pypsa(self) -> dict[str, Any]:
        """For a case from a PyPSA network: DataFrames by its names, as `buses` and so on."""
        return import_module(f"{__package__}.pypsa_tables").result_tables(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write .json, .csv tables, a solved .m or .mat case, or an .html report, by the suffix."""
        save(self, path, WRITERS, self.case.origin.files if self.case.origin else ())


def save(
    result: Any, path: str | os.PathLike[str], formats: Mapping[str, str], files: Iterable[str] = ()
) -> None:
    """If it replaces one of `files` or of the result's other inputs, the original is kept."""
    target = Path(path).expanduser()
    with keeping_originals((*files, *getattr(result, "_inputs", ()))):
        writer_of(target, formats)(result, target)


def write_case(solution: Results, path: Path) -> None:
    save_case(solved_case(solution), path)


def check_destination(path: str | os.PathLike[str], formats: Mapping[str, str] = WRITERS) -> None:
    """Raise now what `save` would raise after the solve."""
    target = Path(path).expanduser()
    writer_of(target, formats)
    check_writable(target)


def writer_of(target: Path, formats: Mapping[str, str]) -> Callable[[Any, Path], None]:
    if target.suffix.lower() not in formats:
        known = "one of " * (len(formats) > 1) + ", ".join(formats)
        raise ValueError(f"{target}: the suffix must be {known}")
    module, _, function = formats[target.suffix.lower()].partition(":")
    return getattr(import_module(f"{__package__}.{module}"), function or "write")
