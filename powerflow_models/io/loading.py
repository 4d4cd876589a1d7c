"""Loads a case from a file, a name, a dict or a pandapower net."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from powerflow_models.case import Case, Origin
from powerflow_models.errors import CaseError
from powerflow_models.io import limits
from powerflow_models.io.catalogue import find_case
from powerflow_models.io.decoding import decode, read_bytes
from powerflow_models.io.fields import to_case
from powerflow_models.io.m_reader import read_m
from powerflow_models.io.pandapower.export import adapt_export

CaseSource = str | os.PathLike[str] | Mapping[str, Any] | Case


def load_case(source: CaseSource) -> Case:
    """Load a .m, .mat, .raw or .py file, a named case, a PYPOWER-style dict or a pandapower net.

    A `Case` is returned as it is. This checks the form of the tables. Their values are checked by
    each solve, so that a case with a wrong value can be loaded and repaired.
    """
    if isinstance(source, Case):
        return source
    if isinstance(source, Mapping):
        if "res_bus" in source and "ext_grid" in source:
            from powerflow_models.io.pandapower.net import net_fields

            name = str(source.get("name") or "net")
            return to_case(net_fields(source, name), name, Origin(name))
        return _assemble(source, "case", Origin("case"))
    if not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        raise CaseError(f"a case is a path, a name, a dict or a pandapower net, not a {kind}")
    path = find_case(source)
    shown = str(path) if str(path).isprintable() else repr(str(path))
    fields, origin = _read(path, shown)
    case, files = _assemble(fields, path.stem, origin), [path]
    if path.suffix.lower() == ".raw":
        from powerflow_models.io.psse.costs import read_costs, table_beside

        if costs := table_beside(path):
            case.gencost, files = read_costs(costs, case), [path, costs]
    case.origin = replace(origin, files=tuple(map(os.path.realpath, files)))
    return case


def _read(path: Path, shown: str) -> tuple[dict[str, Any], Origin]:
    """Each reader but the usual one is imported when needed, to keep the command's start quick."""
    data, suffix = read_bytes(path, shown, limits.MAX_FILE_BYTES), path.suffix.lower()
    if suffix == ".mat" or data.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")):
        from powerflow_models.io.mat_reader import read_mat

        return read_mat(data, shown), Origin(shown)
    if suffix == ".raw":
        from powerflow_models.io.psse.reader import read_raw

        return read_raw(decode(data, shown, "a RAW file"), shown)
    if suffix == ".py":
        from powerflow_models.io.pypower.reader import read_py

        return read_py(decode(data, shown, "a PYPOWER case"), shown, path.stem)
    if b"pandapowerNet" in data[:200] and suffix != ".m":
        advice = "open it with pandapower, which may run code from it, and give load_case the net"
        raise CaseError(f"{shown}: this is a saved pandapower net; {advice}")
    return read_m(decode(data, shown), shown)


def _assemble(fields: Mapping[str, Any], name: str, origin: Origin) -> Case:
    if set(fields) == {"mpc"} and isinstance(fields["mpc"], Mapping):
        fields = fields["mpc"]
    # pandapower keeps its solver's working data under this name.
    case = to_case({key: fields[key] for key in fields if key != "internal"}, name, origin)
    adapt_export(case)
    return case
