"""Loads a case from a file, a name, a dict, or a network of another library."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from powerflow_models.case import Case, Origin
from powerflow_models.errors import CaseError
from powerflow_models.io import limits
from powerflow_models.io.catalogue import find_case
from powerflow_models.io.decoding import decode, read_bytes
from powerflow_models.io.fields import to_case
from powerflow_models.io.m_reader import read_m
from powerflow_models.io.pandapower.export import adapt_export


class _Network(Protocol):
    """Of PyPSA or pypowsybl, neither of which need be installed."""

    @property
    def name(self) -> str: ...


CaseSource = str | os.PathLike[str] | Mapping[str, Any] | Case | _Network

_LIBRARIES = {"pypsa": "pypsa", "pypowsybl": "powsybl"}
"""The folder that reads the networks of each package."""
_SUFFIXES = {".nc": "pypsa"} | dict.fromkeys(
    (".xiidm", ".iidm", ".jiidm", ".biidm", ".xml", ".uct", ".ucte", ".zip"), "powsybl"
)


def load_case(source: CaseSource, *, snapshot: Any = None) -> Case:
    """Load a file, a named case, a PYPOWER-style dict, or a pandapower, PyPSA or PowSyBl network.

    snapshot: of a PyPSA network. By default the case is its first, and keeps all for a schedule.

    A `Case` is returned as it is. This checks the form of the tables. Their values are checked by
    each solve, so that a case with a wrong value can be loaded and repaired.
    """
    library = _library_of(source)
    if snapshot is not None and library != "pypsa":
        raise ValueError("only a PyPSA network has snapshots to choose from")
    if library:
        return _through(library, source, *[snapshot] * (library == "pypsa"))
    if isinstance(source, Case):
        return source
    if isinstance(source, Mapping):
        return _assemble(source, "case", Origin("case"))
    if not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        raise CaseError(f"a case is a path, a name, a dict or a network, not a {kind}")
    path = find_case(source)
    shown = _shown(path)
    with limits.reading(shown), np.errstate(all="ignore"):  # as in MATLAB, 1/0 is Inf
        fields, origin = _read(path, shown)
    case, files = _assemble(fields, path.stem, origin), [path]
    if path.suffix.lower() == ".raw":
        from powerflow_models.io.psse.costs import read_costs, table_beside

        if costs := table_beside(path):
            case.gencost, files = read_costs(costs, case), [path, costs]
    case.origin = replace(origin, files=tuple(map(os.path.realpath, files)))
    return case


def _shown(path: Path) -> str:
    return str(path) if str(path).isprintable() else repr(str(path))


def _library_of(source: Any) -> str | None:
    if isinstance(source, str | os.PathLike):
        return _SUFFIXES.get(Path(source).suffix.lower())
    if isinstance(source, Mapping) and "res_bus" in source and "ext_grid" in source:
        return "pandapower"
    kinds = (kind for kind in type(source).__mro__ if kind.__name__ == "Network")
    return next((_LIBRARIES.get(kind.__module__.partition(".")[0]) for kind in kinds), None)


def _through(library: str, source: Any, *choices: Any) -> Case:
    reader = import_module(f"{__package__}.{library}.network")
    if not isinstance(source, str | os.PathLike):
        name = str(getattr(source, "name", "") or ("net" if library == "pandapower" else "network"))
        with limits.reading(name):
            return to_case(reader.network_fields(source, name, *choices), name, Origin(name))
    path = find_case(source)
    origin = Origin(shown := _shown(path), files=(os.path.realpath(path),))
    with limits.reading(shown):
        _check_archive(path, shown)
        fields = reader.network_fields(reader.open_network(path), shown, *choices)
    return to_case(fields, path.stem, origin)


def _check_archive(path: Path, shown: str) -> None:
    """XML is wordy, so an archive may hold several times what a file may."""
    from zipfile import BadZipFile, ZipFile  # slow to import

    read_bytes(path, shown, limits.MAX_FILE_BYTES)
    with suppress(BadZipFile), ZipFile(path) as archive:
        if sum(each.file_size for each in archive.infolist()) > (most := 8 * limits.MAX_FILE_BYTES):
            raise CaseError(f"{shown}: it holds more than the limit of {most // 2**20} MiB")


def _read(path: Path, shown: str) -> tuple[dict[str, Any], Origin]:
    """Each reader but the usual one is imported when needed, to keep the command's start quick."""
    data, suffix = read_bytes(path, shown, limits.MAX_FILE_BYTES), path.suffix.lower()
    if suffix == ".mat" or data.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")):
        from powerflow_models.io.mat_reader import read_mat

        return read_mat(data), Origin(shown)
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
