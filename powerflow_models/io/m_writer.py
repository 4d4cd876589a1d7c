"""Writes a case's fields as a MATLAB function, exactly, and with text that stays text."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from powerflow_models.errors import CaseError
from powerflow_models.network.validation import COLUMN_NAMES

_RESULT_NAMES = {
    "bus": "lam_P lam_Q mu_Vmax mu_Vmin",
    "gen": "mu_Pmax mu_Pmin mu_Qmax mu_Qmin",
    "branch": "Pf Qf Pt Qt mu_Sf mu_St mu_angmin mu_angmax",
    "gencost": "data...",
    "dcline": "mu_Pmin mu_Pmax mu_QminF mu_QmaxF mu_QminT mu_QmaxT",
}
_RESERVED = (
    "break case catch classdef continue do else elseif end endfor endfunction endif endswitch "
    "endwhile for function global if mpc otherwise parfor persistent return spmd switch try "
    "until while"
)
_CONTROL = re.compile(r"([\x00-\x1f\x7f])")


def format_m(fields: dict[str, Any], name: str) -> str:
    lines = [f"function mpc = {_function_name(name)}", "% A MATPOWER case written by nlpipm."]
    for key, value in fields.items():
        lines.append("")
        if key in COLUMN_NAMES and isinstance(value, np.ndarray):
            headings = f"{COLUMN_NAMES[key]} {_RESULT_NAMES.get(key, '')}".split()
            lines.append("\t".join(["%", *headings[: value.shape[1]]]))
        lines.extend(_assignments(f"mpc.{key}", value))
    return "\n".join(lines) + "\n"


def _function_name(stem: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", "_", stem)
    return (name if name[:1].isalpha() and name not in _RESERVED.split() else f"case_{name}")[:63]


def _assignments(path: str, value: Any) -> Iterator[str]:
    if isinstance(value, dict) and value:
        for key, item in value.items():
            yield from _assignments(f"{path}.{key}", item)
    else:
        yield f"{path} = {_expression(value, path)};"


def _expression(value: Any, path: str) -> str:
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, dict):
        # The braces stop MATLAB from making an array of structs out of a cell array.
        pairs = (f"'{key}', {{{_expression(item, path)}}}" for key, item in value.items())
        return f"struct({', '.join(pairs)})"
    if isinstance(value, list):
        return _bracketed("{}", [_expression(item, path) for item in value])
    if value.ndim != 2 or value.dtype.kind == "c":
        raise CaseError(f"{path} is complex or has over two dimensions; save the case as .mat")
    if not isinstance(value, np.ndarray):
        entries = value.tocoo()
        parts = (entries.row + 1.0, entries.col + 1.0, entries.data)
        # Continuations keep a line end inside the parentheses from ending the statement.
        lists = ", ...\n".join(_expression(part[:, None], path) for part in parts)
        return f"sparse({lists}, {value.shape[0]}, {value.shape[1]})"
    if value.dtype == object:
        rows = [", ".join(_expression(item, path) for item in row) for row in value]
        return _bracketed("{}", rows)
    if value.size == 0:
        return "[]" if value.shape == (0, 0) else "zeros({}, {})".format(*value.shape)
    rows = [_numbers(row) for row in value.tolist()]
    return rows[0] if value.size == 1 else _bracketed("[]", rows)


def _bracketed(pair: str, rows: list[str]) -> str:
    if len(rows) < 2 and pair == "{}":
        return "{" + "".join(rows) + "}"
    return pair[0] + "\n" + "".join(f"\t{row};\n" for row in rows) + pair[1]


def _numbers(row: list[float]) -> str:
    """`repr` gives the shortest digits that read back as the same number."""
    text = "\t".join(map(repr, row)) + "\t"
    return text.replace(".0\t", "\t").replace("inf", "Inf").replace("nan", "NaN")[:-1]


def _text(text: str) -> str:
    """A line end inside quotes would end them, so control characters are spelt out."""
    parts = [
        f"char({ord(part)})" if odd % 2 else "'" + part.replace("'", "''") + "'"
        for odd, part in enumerate(_CONTROL.split(text))
    ]
    return parts[0] if len(parts) == 1 else f"[{', '.join(parts)}]"
