"""Read a warm start from a solution, or from a file that one was saved to."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nlpipm import Start
from powerflow_models.case import Branch, Bus, BusType, Case, DcLine, Gen
from powerflow_models.errors import CaseError
from powerflow_models.io import load_case
from powerflow_models.io.decoding import decode
from powerflow_models.model.carry_over import Block, WarmStart, map_start, pairs, warm_start_of
from powerflow_models.model.formulation import Opf
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.output.json_file import FORMAT_VERSION
from powerflow_models.results.opf import OpfResults

StartSource = OpfResults | str | os.PathLike[str]

_Tables = Mapping[str, Mapping[str, Vector]]
_COLUMNS = {
    "buses": "in_service bus vm va lmp lmp_q mu_vmin mu_vmax",
    "generators": "in_service pg qg mu_pmin mu_pmax mu_qmin mu_qmax",
    "branches": "in_service mu_sf mu_st mu_angmin mu_angmax",
    "dc_lines": "in_service pf qf qt mu_pmin mu_pmax mu_qminf mu_qmaxf mu_qmint mu_qmaxt",
}
_IN_A_CASE = {"bus": "NUMBER", "lmp": "LAM_P", "lmp_q": "LAM_Q", "in_service": "STATUS"}
"""The other columns have the same name there, in capitals."""


def load_start(source: StartSource, opf: Opf) -> Start:
    return map_start(read_start(source, opf.case), opf.problem)


def read_start(source: StartSource, case: Case) -> WarmStart:
    if isinstance(source, OpfResults):
        name, warm = "warm_start", warm_start_of(source.problem, source.result)
    elif isinstance(source, str | os.PathLike):
        name, path = os.fspath(source), Path(source).expanduser()
        if path.suffix.lower() not in (".json", ".m", ".mat"):
            raise CaseError(f"{name}: a warm start is a solution saved as .json, .m or .mat")
        is_json = path.suffix.lower() == ".json"
        warm = _start(_from_json(path) if is_json else _from_case(load_case(path)), case.base_mva)
    else:
        raise TypeError(f"warm_start is a solution or a path, not a {type(source).__name__}")
    known = np.isin(case.bus[:, Bus.NUMBER], np.asarray(warm["vm"].labels))
    if known.sum() <= 0.5 * (case.bus[:, Bus.TYPE] != BusType.ISOLATED).sum():
        raise CaseError(
            f"{name}: this solution is of another network: it has only {known.sum()} of the "
            f"{len(known)} buses of {case.name}"
        )
    return warm


def _from_json(path: Path) -> _Tables:
    text = decode(path.read_bytes(), str(path), "a saved solution")
    try:
        document = json.loads(text)
        version, status = document["format_version"], document["status"]
        newer = version > FORMAT_VERSION
        tables = {} if newer else {name: _columns(document[name], name) for name in _COLUMNS}
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise CaseError(f"{path}: this is not a solution as `opf solve --out` writes it") from None
    if newer:
        raise CaseError(f"{path}: a newer release wrote this, in format {version}")
    if status in ("infeasible", "unbounded", "numerical_failure"):
        raise CaseError(f"{path}: this holds no solution to start from: its status is {status}")
    if document.get("minimised") == "losses":
        tables["buses"]["lmp"] += 1  # the table gives the marginal loss, not the multiplier
    return tables


def _columns(rows: list[dict[str, Any]], table: str) -> dict[str, Vector]:
    """A power flow's file has no multipliers, so they count as zero."""
    names = _COLUMNS[table].split()
    return {name: np.array([float(row.get(name) or 0) for row in rows]) for name in names}


def _from_case(case: Case) -> _Tables:
    lines, tables = np.empty((0, 0)) if case.dcline is None else case.dcline, {}
    given = (case.bus, Bus), (case.gen, Gen), (case.branch, Branch), (lines, DcLine)
    for (name, headings), (table, kind) in zip(_COLUMNS.items(), given, strict=True):
        wide = np.pad(table, ((0, 0), (0, len(kind))))  # an unsolved case lacks the last ones
        columns = dict(zip(kind.__members__, wide.T, strict=False))
        columns.setdefault("STATUS", case.bus[:, Bus.TYPE] != BusType.ISOLATED)
        tables[name] = {h: columns[_IN_A_CASE.get(h, h.upper())] for h in headings.split()}
    return tables


def _start(tables: _Tables, base: float) -> WarmStart:
    def live(name: str) -> tuple[Indices, dict[str, Vector]]:
        table = tables[name]
        usable = np.isfinite(np.array(list(table.values()), np.float64)).all(axis=0)
        rows = np.flatnonzero(usable & (table["in_service"] > 0))
        return rows, {heading: values[rows] for heading, values in table.items()}

    def power(rows: Indices, table: dict[str, Vector], name: str, limit: str) -> Block:
        lower, upper = (table[limit.format(side)] * base for side in ("min", "max"))
        return Block(rows, np.array([table[name] / base, lower, upper]))

    (_, bus), (units, unit), (branches, branch), (lines, line) = map(live, _COLUMNS)
    numbers, none = bus["bus"].astype(np.intp), np.zeros(len(bus["bus"]))
    prices = np.column_stack([bus["lmp"], bus["lmp_q"]]).reshape(1, -1)
    flows = np.column_stack([branch["mu_sf"], branch["mu_st"]]).reshape(1, -1)
    return {
        "va": Block(numbers, np.array([np.radians(bus["va"]), none, none])),
        "vm": Block(numbers, np.array([bus["vm"], bus["mu_vmin"], bus["mu_vmax"]])),
        "pg": power(units, unit, "pg", "mu_p{}"),
        "qg": power(units, unit, "qg", "mu_q{}"),
        "dc_pf": power(lines, line, "pf", "mu_p{}"),
        "dc_qf": power(lines, line, "qf", "mu_q{}f"),
        "dc_qt": power(lines, line, "qt", "mu_q{}t"),
        "balance": Block(pairs(numbers).ravel(), prices * base),
        "flow": Block(pairs(branches).ravel(), flows * base),
        "angle_min": Block(branches, np.degrees(branch["mu_angmin"])[None]),
        "angle_max": Block(branches, np.degrees(branch["mu_angmax"])[None]),
    }
