"""Reads the fields that a .m case file defines."""

from typing import Any

import numpy as np

from powerflow_models.case import Origin
from powerflow_models.io.fields import VERSION_1_OUTPUTS, pick_struct
from powerflow_models.io.limits import SourceError
from powerflow_models.io.matlab.parser import Parser, run


def read_m(text: str, path: str) -> tuple[dict[str, Any], Origin]:
    parser = Parser(text)
    outputs, workspace = parser.header(), parser.workspace
    run(parser.statements())
    variables = workspace.variables
    if len(outputs) > 1:  # version 1 returns the tables one by one
        paths = dict(zip(VERSION_1_OUTPUTS, outputs, strict=False))
        fields = {key: variables[name] for key, name in paths.items() if name in variables}
        fields["version"] = "1"
    else:
        name = outputs[0] if outputs else pick_struct(variables)
        if not isinstance(variables.get(name), dict):
            raise SourceError(f"this is not a MATPOWER case: it defines no struct '{name}'")
        fields = variables[name]
        paths = {key: f"{name}.{key}" for key in fields}
    field_lines, row_lines = workspace.field_lines, workspace.row_lines
    return fields, Origin(
        path,
        {key: field_lines[at] for key, at in paths.items() if at in field_lines},
        {key: np.array(row_lines[at]) for key, at in paths.items() if row_lines.get(at)},
    )
