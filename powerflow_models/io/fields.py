"""Converts between a `Case` and the fields of MATPOWER's struct, whatever their source."""

from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np

from powerflow_models.case import STANDARD_WIDTH, Branch, Case, Gen, Origin, Table
from powerflow_models.errors import CaseError
from powerflow_models.io import limits

_LEAST_WIDTH = STANDARD_WIDTH | {"gen": Gen.PMIN + 1, "branch": Branch.STATUS + 1}
VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_REQUIRED = ("bus", "gen", "branch", "baseMVA")
NEARLY_ZERO = 1e-10
"""For the Pmax of a unit that only consumes. At exactly 0 it would be MATPOWER's dispatchable load,
whose power factor is tied."""
JUMPER_REACTANCE = 1e-5
"""In p.u., for a branch without impedance. Less is truer, but costs digits in its flow."""
LEAST_IMPEDANCE = 1e-6
"""Below this, round-off in a branch's flow nears the tolerance of a power flow."""


def pick_struct(variables: Mapping[str, Any]) -> str:
    """The name of the variable that holds the case, where the file does not say."""
    found = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    if "mpc" in found or not found:
        return "mpc"
    if len(found) > 1:
        raise limits.SourceError(f"there are several cases ({', '.join(found)}); name one 'mpc'")
    return found[0]


def to_case(source: Mapping[str, Any], name: str, origin: Origin) -> Case:
    for key in _REQUIRED:
        if source.get(key) is None:
            raise CaseError(f"{origin.path}: the case has no '{key}'")
    fields = {
        key: standardise(value, f"{origin.place(key)}: {key}")
        for key, value in source.items()
        if value is not None
    }
    base = fields.pop("baseMVA")
    if not _is_real(base) or base.size != 1:
        raise CaseError(f"{origin.place('baseMVA')}: baseMVA must be one number")
    tables = {key: _table(key, fields.pop(key, []), origin) for key in STANDARD_WIDTH}
    gen, branch = tables["gen"], tables["branch"]
    if _is_version_1(fields.pop("version", None), gen, branch, origin):
        gen, branch = _from_version_1(gen, branch)
    return Case(
        name=name,
        base_mva=float(base[0, 0]),
        bus=tables["bus"],
        gen=_padded(gen, [0.0] * STANDARD_WIDTH["gen"]),
        branch=_padded(branch, [0.0] * Branch.ANGMIN + [-360.0, 360.0]),
        gencost=tables["gencost"] if len(tables["gencost"]) else None,
        dcline=tables["dcline"] if len(tables["dcline"]) else None,
        fields=fields,
        origin=origin,
    )


def from_case(case: Case) -> dict[str, Any]:
    tables = {key: getattr(case, key) for key in STANDARD_WIDTH if getattr(case, key) is not None}
    fields = {"version": "2", "baseMVA": case.base_mva, **tables}
    fields |= {key: value for key, value in case.fields.items() if key not in fields}
    return {key: standardise(value, f"{case.name}: {key}") for key, value in fields.items()}


def standardise(value: Any, label: str, depth: int = 0) -> Any:
    """A copy of any value in the forms that `Case.fields` describes."""
    if depth > limits.MAX_NESTING:
        raise CaseError(f"{label} is nested deeper than the limit of {limits.MAX_NESTING} levels")
    if isinstance(value, str):
        return str(value)
    if value is None:
        return np.empty((0, 0))
    if isinstance(value, Mapping):
        return {key: standardise(item, label, depth + 1) for key, item in value.items()}
    if hasattr(value, "tocsr"):
        from scipy.sparse import csr_array

        return csr_array(value, dtype=np.result_type(value.dtype, np.float64), copy=True)
    array = _as_array(value, label)
    if array.ndim < 2:
        array = array.reshape(-1, 1)
    if array.dtype.kind in "biufc":
        return np.array(array, dtype=np.result_type(array, np.float64), order="C")
    items = [standardise(item, label, depth + 1) for item in array.flat]
    if not items or array.shape[1:] == (1,):
        return items
    return np.fromiter(items, dtype=object, count=len(items)).reshape(array.shape)


def _as_array(value: Any, label: str) -> np.ndarray:
    if isinstance(value, list | tuple):
        if value and all(isinstance(item, Number | np.bool_) for item in value):
            return _numeric(np.array(value))
        if value and all(map(_is_row, value)) and len(set(map(len, value))) == 1:
            return _numeric(np.array(value))
        return np.fromiter(value, dtype=object, count=len(value))
    array = np.asarray(value)
    if array.dtype.kind not in "biufcOU" or (array.dtype == object and array.ndim == 0):
        raise CaseError(f"{label} holds a {type(value).__name__}, which a case cannot store")
    return _numeric(array)


def _numeric(array: np.ndarray) -> np.ndarray:
    """Numbers held as Python objects, as pandas may give them, are still a matrix."""
    if array.dtype == object and array.size and all(isinstance(x, Number) for x in array.flat):
        return array.astype(np.complex128 if any(x.imag for x in array.flat) else np.float64)
    return array


def _is_row(item: Any) -> bool:
    if isinstance(item, np.ndarray):
        return item.ndim == 1 and item.dtype.kind in "biufc"
    return (
        isinstance(item, list | tuple) and bool(item) and all(isinstance(x, Number) for x in item)
    )


def _is_real(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype == np.float64


def _table(name: str, value: Any, origin: Origin) -> Table:
    least, place = _LEAST_WIDTH[name], origin.place(name)
    if hasattr(value, "toarray") and value.shape[0] * value.shape[1] <= limits.MAX_ARRAY_VALUES:
        value = value.toarray()
    if isinstance(value, np.ndarray) and value.dtype.kind == "c" and not value.imag.any():
        value = value.real.copy()  # older versions of pandapower export complex tables
    if (isinstance(value, list) and not value) or (_is_real(value) and value.size == 0):
        return np.empty((0, STANDARD_WIDTH[name]))
    if not _is_real(value):
        raise CaseError(f"{place}: {name} must be a table of real numbers, with rows of one length")
    if value.shape[1] < least:
        problem = f"{name} has {value.shape[1]} columns, but needs at least {least:d}"
        hint = "; a semicolon ends a row, so separate values by spaces or commas"
        raise CaseError(f"{place}: {problem}{hint if value.shape[1] == 1 else ''}")
    return value


def _padded(table: Table, defaults: list[float]) -> Table:
    missing = defaults[table.shape[1] :]
    return np.hstack([table, np.tile(missing, (len(table), 1))]) if missing else table


def _is_version_1(version: Any, gen: Table, branch: Table, origin: Origin) -> bool:
    if _is_real(version) and version.size == 1:
        version = f"{version[0, 0]:g}"
    if version is not None and (not isinstance(version, str) or version.strip() not in ("1", "2")):
        shown = f" {version[:20]!r}" if isinstance(version, str) else ""
        raise CaseError(f"{origin.place('version')}: the version{shown} is not '1' or '2'")
    if gen.shape[1] >= STANDARD_WIDTH["gen"]:
        return False
    # Unlabelled, only a solved version 1 case is laid out differently from a short version 2 one.
    return branch.shape[1] in (15, 17) if version is None else version.strip() == "1"


def _from_version_1(gen: Table, branch: Table) -> tuple[Table, Table]:
    """Version 1 keeps results in the columns of capability curves and angle limits."""
    inputs, results = gen[:, : Gen.PC1], gen[:, Gen.PC1 : Gen.PC1 + 4]
    gen = _padded(inputs, [0.0] * STANDARD_WIDTH["gen"])
    if results.shape[1] == 4:
        gen = np.hstack([gen, results])
    inputs, results = branch[:, : Branch.ANGMIN], branch[:, Branch.ANGMIN : Branch.ANGMIN + 6]
    branch = _padded(inputs, [0.0] * Branch.ANGMIN + [-360.0, 360.0])
    if results.shape[1] >= 4:
        branch = np.hstack([branch, results])
    return gen, _padded(branch, [0.0] * len(Branch)) if results.shape[1] == 6 else branch
