"""Loads a case from a file, a name or a dict."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from powerflow_models.case import Case, Origin
from powerflow_models.errors import CaseError
from powerflow_models.io import limits
from powerflow_models.io.catalogue import find_case
from powerflow_models.io.decoding import decode
from powerflow_models.io.fields import to_case
from powerflow_models.io.m_reader import read_m
from powerflow_models.io.pandapower_export import adapt_export

CaseSource = str | os.PathLike[str] | Mapping[str, Any] | Case


def load_case(source: CaseSource) -> Case:
    """Load a .m or .mat file, a named case or a PYPOWER-style dict. A `Case` is returned as it is.

    This checks the form of the tables. Their values are checked by each solve, so that a case
    with a wrong value can be loaded and repaired.
    """
    if isinstance(source, Case):
        return source
    if isinstance(source, Mapping):
        return _assemble(source, "case", Origin("case"))
    if not isinstance(source, str | os.PathLike):
        raise CaseError(f"a case is a path, a name or a dict, not a {type(source).__name__}")
    path = find_case(source)
    shown = str(path) if str(path).isprintable() else repr(str(path))
    case = _read(path, shown)
    case.origin = replace(case.origin or Origin(shown), files=(os.path.realpath(path),))
    return case


def _read(path: Path, shown: str) -> Case:
    data = _read_bytes(path, shown)
    if path.suffix.lower() == ".mat" or data.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")):
        from powerflow_models.io.mat_reader import read_mat  # scipy.io is slow to import

        return _assemble(read_mat(data, shown), path.stem, Origin(shown))
    fields, origin = read_m(decode(data, shown), shown)
    return _assemble(fields, path.stem, origin)


def _assemble(fields: Mapping[str, Any], name: str, origin: Origin) -> Case:
    if "res_bus" in fields and "ext_grid" in fields:
        raise CaseError("a pandapower network must first be converted with its to_mpc or to_ppc")
    if set(fields) == {"mpc"} and isinstance(fields["mpc"], Mapping):
        fields = fields["mpc"]
    # pandapower keeps its solver's working data under this name.
    case = to_case({key: fields[key] for key in fields if key != "internal"}, name, origin)
    adapt_export(case)
    return case


def _read_bytes(path: Path, shown: str) -> bytes:
    limit = limits.MAX_FILE_BYTES
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe reports no size, so the read is bounded as well.
            data = b"" if size > limit else file.read(size or limit + 1)
    except OSError as error:
        raise CaseError(f"{shown}: cannot read the file: {error.strerror}") from None
    if max(size, len(data)) > limit:
        raise CaseError(f"{shown}: the file is larger than the limit of {limit // 2**20} MiB")
    if not data:
        raise CaseError(f"{shown}: the file is empty")
    return data
