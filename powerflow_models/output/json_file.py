"""A solution as strict JSON."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from powerflow_models.io.atomic import atomic_write
from powerflow_models.results.base import Results

FORMAT_VERSION = 1
"""It rises when a key is removed or changes its meaning, but not when one is added."""

TABLES = ("buses", "generators", "branches", "dc_lines")


def document(solution: Results) -> dict[str, Any]:
    common = {
        "format_version": FORMAT_VERSION,
        "case": solution.case.name,
        "status": solution.status.value,
        "message": solution.message,
        "iterations": solution.iterations,
        "seconds": solution.seconds,
        "base_mva": float(solution.case.base_mva),
        "losses": solution.losses,
    }
    tables = {name: list(getattr(solution, name).records()) for name in TABLES}
    return plain(common | solution._headline()) | tables


def to_json(solution: Results) -> str:
    return json.dumps(document(solution), allow_nan=False)


def write(solution: Results, path: Path) -> None:
    with atomic_write(path) as file:
        file.write(to_json(solution).encode() + b"\n")


def plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
