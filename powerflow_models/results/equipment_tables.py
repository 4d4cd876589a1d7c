"""The tables of an operating point, in the case's own rows and units."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from powerflow_models.case import Branch, Bus, Case, DcLine, Gen
from powerflow_models.network.dc import DcBranches
from powerflow_models.network.elements import Branches, Complex, Indices, Network, State
from powerflow_models.network.equations import BranchEnds, polar
from powerflow_models.network.validation import BusDirectory, Rows
from powerflow_models.results.table import Table

Columns = dict[str, NDArray[Any]]
"""Columns over the equipment in service, in MATPOWER's units."""


def bus_table(case: Case, network: Network, state: State, extra: Columns) -> Table:
    buses = network.buses
    load = buses.load_at(state.vm) * network.base_mva
    columns = {"vm": state.vm, "va": np.degrees(state.va), "pd": load.real, "qd": load.imag}
    table = _table(case, "bus", {"bus": Bus.NUMBER}, buses.rows, columns | extra)
    if fused := Rows.of_field(case, "fused_buses"):  # these share another's voltage and prices
        directory = BusDirectory(Rows.of(case, "bus", case.bus))
        own, other = directory.rows_of(fused, 0), directory.rows_of(fused, 1)
        for heading in ("in_service", *columns, *extra):
            if heading not in ("pd", "qd") and not heading.startswith("mu_"):
                table[heading][own] = table[heading][other]
    return table


def generator_table(case: Case, network: Network, state: State, extra: Columns) -> Table:
    columns = {"pg": state.pg * network.base_mva, "qg": state.qg * network.base_mva}
    return _table(case, "gen", {"bus": Gen.BUS}, network.generators.rows, columns | extra)


def branch_table(
    case: Case, network: Network, state: State, extra: Columns, flow_limit: str = "apparent"
) -> Table:
    branches = network.branches
    with np.errstate(all="ignore"):  # the point of a failed solve can be anything
        power = _end_powers(branches, state)
        size = np.abs(power.real if flow_limit == "active" else power)
        if flow_limit == "current":
            size /= state.vm[np.array([branches.from_bus, branches.to_bus])]
        loading = size.max(axis=0) / branches.rating
        sf, st = power * network.base_mva
        columns = {"pf": sf.real, "qf": sf.imag, "pt": st.real, "qt": st.imag}
        columns |= {"loss": sf.real + st.real, "loading": loading}
    ends = {"from_bus": Branch.FROM_BUS, "to_bus": Branch.TO_BUS}
    return _table(case, "branch", ends, branches.rows, columns | extra)


def _end_powers(branches: Branches, state: State) -> Complex:
    """A row for the from ends, and one for the to ends."""
    if isinstance(branches, DcBranches):
        return np.array([[1], [-1]]) * branches.flows(state.va) + 0j
    return BranchEnds.of(branches).flows(state.vm, polar(state.vm, state.va)).power.reshape(2, -1)


def dc_line_table(case: Case, network: Network, state: State, extra: Columns) -> Table:
    lines = network.dc_lines
    pt = lines.delivered(state.dc_pf)
    powers = {"pf": state.dc_pf, "pt": pt, "qf": state.dc_qf, "qt": state.dc_qt}
    powers["loss"] = state.dc_pf - pt
    columns = {name: power * network.base_mva for name, power in powers.items()}
    ends = {"from_bus": DcLine.FROM_BUS, "to_bus": DcLine.TO_BUS}
    return _table(case, "dcline", ends, lines.rows, columns | extra)


def _table(case: Case, name: str, buses: dict[str, Any], rows: Indices, columns: Columns) -> Table:
    source = getattr(case, name)
    source = np.empty((0, 2)) if source is None else source
    table = Table(
        {heading: source[:, column].astype(np.int64) for heading, column in buses.items()}
    )
    for label in ("name", "id", "element"):
        texts = case.fields.get(f"{name}_{label}")
        if isinstance(texts, list) and len(texts) == len(source):
            table[label] = np.array(
                [text if isinstance(text, str) else "" for text in texts], object
            )
    indices = case.fields.get(f"{name}_index")
    if isinstance(indices, np.ndarray) and indices.dtype == float and indices.size == len(source):
        table["index"] = np.nan_to_num(indices).ravel().astype(np.int64)
    for heading, values in ({"in_service": np.ones(len(rows), bool)} | columns).items():
        table[heading] = np.zeros(len(source), values.dtype)
        table[heading][rows] = values
    return table
