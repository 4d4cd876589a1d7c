"""A solution as a MATPOWER case with its result columns filled in."""

from collections.abc import Iterable
from enum import IntEnum
from typing import Any

import numpy as np

from powerflow_models.case import STANDARD_WIDTH, Branch, Bus, Case, DcLine, Gen
from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Vector
from powerflow_models.network.relaxations import Relaxation, relax
from powerflow_models.results.base import Results
from powerflow_models.results.opf import OpfResults
from powerflow_models.results.table import Table

_HEADINGS = {"LAM_P": "lmp", "LAM_Q": "lmp_q"}
_INPUTS = ("BUS", "FROM_BUS", "TO_BUS", "PD", "QD", "BS", "TAP", "SHIFT")
_RESULT_FIELDS = {  # of MATPOWER's results struct, by the struct that holds them
    "": "f x var mu raw success et iterations order om lin nln nle nli qdc nlc cost g dg",
    "reserves": "R Rmin Rmax mu prc totalcost",
    "if": "P mu",
}
_SIGNS_OF_RESULTS = {"f", "success", "raw", "var", "mu"}


class NoSolutionError(ValueError):
    """The format holds a solution, and there is none."""


def solved_case(solution: Results) -> Case:
    if not solution.has_dispatch:
        raise NoSolutionError(f"there is no solved case, as the status is {solution.status}")
    case = with_results(solution.case, solution, solution.violations, is_dc(solution._network))
    if isinstance(solution, OpfResults):
        _set_controls(case, solution.controls)
    return case


def with_results(given: Case, solution: Any, violations: Iterable[Relaxation], dc: bool) -> Case:
    """`solution` has the tables of an OPF, as a schedule's period does."""
    # Shed load is taken out, or the dispatch would not balance. The limits stay as they are.
    case = relax(given, [change for change in violations if change.kind in ("load", "switch_off")])
    case.bus = _filled(case.bus, "bus", Bus, solution.buses)
    case.gen = _filled(case.gen, "gen", Gen, solution.generators)
    case.branch = _filled(case.branch, "branch", Branch, solution.branches)
    off = ~solution.buses.in_service
    for column in (Bus.VM, Bus.VA):
        case.bus[off, column] = given.bus[off, column]
    if case.dcline is not None and solution.dc_lines.in_service.any():
        case.dcline = _filled(case.dcline, "dcline", DcLine, solution.dc_lines)
    if not dc:
        _set_voltages(case, solution)
    if _SIGNS_OF_RESULTS & set(case.fields):
        _drop_earlier_results(case)
    return case


def _set_voltages(case: Case, solution: Results) -> None:
    """With these set points, a power flow of the solved case finds the same state."""
    vm = dict(zip(solution.buses.bus.tolist(), solution.buses.vm.tolist(), strict=True))
    units, lines = solution.generators, solution.dc_lines
    case.gen[units.in_service, Gen.VG] = [vm[bus] for bus in units.bus[units.in_service]]
    if (remote := case.fields.get("remote_control")) is not None:
        remote[:, 2] = [vm[bus] or setpoint for bus, setpoint in remote[:, 1:3]]
    if case.dcline is not None:
        for setpoint, buses in ((DcLine.VF, lines.from_bus), (DcLine.VT, lines.to_bus)):
            holds = lines.in_service & (case.dcline[:, setpoint] != 0)
            case.dcline[holds, setpoint] = [vm[bus] for bus in buses[holds]]


def _set_controls(case: Case, controls: Table) -> None:
    for control in controls.records():
        row, setting = control["row"] - 1, control["setting"]
        if control["kind"] == "shunt":
            host = case.bus[:, Bus.NUMBER] == control["bus"]
            case.bus[host, Bus.BS] += setting - control["before"]
            shunts = np.asarray(case.fields["switched_shunt"], float)
            case.fields["switched_shunt"] = shunts
            shunts[row, 1] = setting
        else:
            case.branch[row, Branch[control["kind"].upper()]] = setting


def _drop_earlier_results(case: Case) -> None:
    for holder, names in _RESULT_FIELDS.items():
        struct = case.fields.get(holder) if holder else case.fields
        if isinstance(struct, dict):
            for name in names.split():
                struct.pop(name, None)


def _filled(given: Vector, name: str, columns: type[IntEnum], results: Table) -> Vector:
    found = {
        column.value: results[heading]
        for column in columns
        if (heading := _HEADINGS.get(column.name, column.name.lower())) in results
        and column.name not in _INPUTS
    }
    table = np.zeros((len(given), max(given.shape[1], max(found) + 1)))
    table[:, : given.shape[1]] = given
    table[:, STANDARD_WIDTH[name] : len(columns)] = 0.0  # the results of an earlier solve
    for column, values in found.items():
        table[:, column] = values
    return table
