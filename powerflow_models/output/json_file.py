"""A solution as strict JSON."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from nlpipm import Status
from powerflow_models.io.atomic import atomic_write
from powerflow_models.results.base import Results
from powerflow_models.results.table import Table, attributes

FORMAT_VERSION = 1
"""It rises when a key is removed or changes its meaning, but not when one is added."""


def document(solution: Results) -> dict[str, Any]:
    common = {"format_version": FORMAT_VERSION, "case": solution.case.name}
    common |= attributes(solution, "status message iterations seconds")
    common |= {"base_mva": float(solution.case.base_mva), "losses": solution.losses}
    tables = attributes(solution, "buses generators branches dc_lines")
    return plain(common | solution._headline() | tables)


def to_json(solution: Results) -> str:
    return json.dumps(document(solution), allow_nan=False)


def write(solution: Results, path: Path) -> None:
    with atomic_write(path) as file:
        file.write(to_json(solution).encode() + b"\n")


def plain(value: Any) -> Any:
    """As JSON holds it: a table is a list of its rows, and what is not finite is None."""
    if isinstance(value, Table):
        return list(value.records())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Status):
        return value.value
    return plain(asdict(value)) if hasattr(value, "__dataclass_fields__") else value
