"""A solution as pandapower's result tables, by its indices and with its names and signs."""

from typing import Any

import numpy as np
import pandas as pd

from powerflow_models.case import Branch, Bus
from powerflow_models.network.dc import is_dc
from powerflow_models.results.base import Results

_CONSUMERS = ("load", "storage")
_ENDS = {"line": ("from", "to"), "impedance": ("from", "to"), "trafo": ("hv", "lv")}
_WINDINGS = ("hv", "mv", "lv")


def result_tables(solution: Results) -> dict[str, Any]:
    if "gen_element" not in solution.case.fields:
        raise ValueError(f"{solution.case.name} did not come from a pandapower net")
    tables = {"bus": _buses(solution)} | _units(solution) | _branches(solution)
    if "dcline_reversed" in solution.case.fields:
        tables["dcline"] = _dc_lines(solution)
    return {f"res_{name}": table.rename_axis(None) for name, table in tables.items()}


def _buses(solution: Results) -> Any:
    buses = solution.buses.to_pandas().set_index("bus")
    headings = {"vm": "vm_pu", "va": "va_degree", "lmp": "lam_p", "lmp_q": "lam_q"}
    table = buses.filter(list(headings)).rename(columns=headings).where(buses.in_service)
    return table.iloc[: len(table) - int(np.sum(solution.case.fields.get("auxiliary_buses", 0)))]


def _units(solution: Results) -> dict[str, Any]:
    units = solution.generators.to_pandas().set_index("index")
    powers = units[["pg", "qg"]].set_axis(["p_mw", "q_mvar"], axis=1)
    return {
        element: -group if element in _CONSUMERS else group
        for element, group in powers.groupby(units.element.to_numpy())
        if element != "xward"
    }


def branch_ends(solution: Results) -> tuple[Any, Any, Any]:
    """By [row, end]: vm, the base kV, and the power with that of shunts which moved to the bus."""
    case, flows = solution.case, solution.branches
    at = solution._bus_rows(case.branch[:, : Branch.R])
    vm, kv = solution.buses.vm[at], case.bus[at, Bus.BASE_KV]
    power = np.column_stack([flows.pf + 1j * flows.qf, flows.pt + 1j * flows.qt])
    shunts = case.fields.get("branch_shunts_at_buses")
    if shunts is not None and not is_dc(solution._network):
        own = np.column_stack([shunts[:, 0], shunts[:, 1] - 1j * shunts[:, 2]])
        power += own * flows.in_service[:, None] * vm**2
    return vm, kv, power


def _branches(solution: Results) -> dict[str, Any]:
    case, flows = solution.case, solution.branches.to_pandas().set_index("index")
    vm, kv, power = branch_ends(solution)
    with np.errstate(all="ignore"):  # a bus without supply has no voltage
        current = np.abs(power) / (np.sqrt(3) * vm * kv)
        rated = case.fields.get("rated_currents", np.zeros(current.shape))
        loading = np.where(rated > 0, 100 * current / rated, np.nan)

    def table(rows: Any, ends: Any, sides: tuple[str, ...]) -> Any:
        """`rows` and `ends` pick, for each element, the branch end of each of its sides."""
        columns: dict[str, Any] = {}
        for side, s, i in zip(sides, power[rows, ends].T, current[rows, ends].T, strict=True):
            columns |= {f"p_{side}_mw": s.real, f"q_{side}_mvar": s.imag, f"i_{side}_ka": i}
        loss = power[rows, ends].sum(axis=1)
        columns |= {"pl_mw": loss.real, "ql_mvar": loss.imag}
        if flows.element.iloc[rows[0, 0]] == "line":
            columns["i_ka"] = current[rows, ends].max(axis=1)
        if flows.element.iloc[rows[0, 0]] != "impedance":
            columns["loading_percent"] = loading[rows, ends].max(axis=1)
        return pd.DataFrame(columns, flows.index[rows[:, 0]])

    tables = {}
    for element, sides in _ENDS.items():
        if len(rows := np.flatnonzero(flows.element == element)):
            tables[element] = table(rows[:, None], [0, 1], sides)
    if len(rows := np.flatnonzero(flows.element == "trafo3w")):
        tables["trafo3w"] = table(rows.reshape(3, -1).T, [0, 1, 1], _WINDINGS)
    return tables


def _dc_lines(solution: Results) -> Any:
    lines = solution.dc_lines
    power = np.column_stack([lines.pf - 1j * lines.qf, -lines.pt - 1j * lines.qt])
    start, end = np.where(solution.case.fields["dcline_reversed"], power[:, ::-1], power).T
    columns = {"p_from_mw": start.real, "q_from_mvar": start.imag}
    columns |= {"p_to_mw": end.real, "q_to_mvar": end.imag, "pl_mw": lines.loss}
    return pd.DataFrame(columns, lines["index"])
