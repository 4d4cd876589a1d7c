"""Saves a case in the format that the file's suffix names."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from powerflow_models.case import Case
from powerflow_models.errors import CaseError
from powerflow_models.io.atomic import atomic_write
from powerflow_models.io.fields import from_case
from powerflow_models.io.m_writer import format_m
from powerflow_models.io.mat_writer import format_mat


def save_case(case: Case, path: str | os.PathLike[str]) -> None:
    """Write a .m or .mat file that MATPOWER loads. On any failure an old file stays whole.

    Raises CaseError for what the format cannot hold, and OSError if the file cannot be written.
    """
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if suffix not in (".m", ".mat"):
        raise CaseError(f"{path}: a case is saved as .m or .mat")
    fields = from_case(case)
    _check_names(fields, path)
    content = format_m(fields, path.stem).encode() if suffix == ".m" else format_mat(fields)
    with atomic_write(path) as file:
        file.write(content)


def _check_names(value: Any, path: Path) -> None:
    """A field's name is written as code, so it must be nothing more than a name."""
    if isinstance(value, dict):
        for name in value:
            if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", name):
                raise CaseError(f"{path}: {name!r} is not a valid name for a MATLAB field")
        value = list(value.values())
    elif isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    elif isinstance(value, str) and re.search("[\ud800-\udfff]", value):
        raise CaseError(f"{path}: the text {value[:40]!r} is not valid Unicode")
    if isinstance(value, list):
        for item in value:
            _check_names(item, path)
