"""Reading and writing MATPOWER cases."""

import re
from typing import Any

import numpy as np

from powerflow_models.case import STANDARD_WIDTH, Case
from powerflow_models.io.catalogue import find_case


def load_case(source: Any) -> Case:
    """Read the plain tables of a case."""
    name = "case"
    if not isinstance(source, dict):
        path = find_case(source)
        name, text = path.stem, re.sub(r"%.*", "", path.read_text(errors="replace"))
        source = {"baseMVA": re.findall(r"mpc\.baseMVA = ([\d.]+);", text)[0]}
        for key, body in re.findall(r"mpc\.(\w+) = \[([^]]*)", text):
            rows = [row.split() for row in re.split(r"[;\n]", body) if row.strip()]
            source[key] = np.array(rows, dtype=float)
    tables = {
        key: np.pad(source[key], ((0, 0), (0, max(0, width - source[key].shape[1]))))
        for key, width in STANDARD_WIDTH.items()
        if key in source
    }
    return Case(name=name, base_mva=float(source["baseMVA"]), **tables)
