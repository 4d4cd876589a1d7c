"""Runs pandapower's converter on a copy of a net, cleared of what it refuses or gets wrong."""

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from powerflow_models.case import Table
from powerflow_models.io.libraries import imported, quietly
from powerflow_models.network.elements import Indices

_UNITS = ("ext_grid", "gen", "sgen", "load", "storage")
_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
RATED = ("line", "trafo", "trafo3w")
OPTIONS = (
    "calculate_voltage_angles",
    "consider_line_temperature",
    "neglect_open_switch_branches",
    "switch_rx_ratio",
    "trafo_model",
    "trafo3w_losses",
)
"""Those of `user_pf_options` that the converter applies."""

Label = tuple[str, int]
"""The name of a table of elements, and an index in it."""


class Converted(NamedTuple):
    """The tables have pandapower's own columns too, and count the buses by row."""

    bus: Table
    gen: Table
    branch: Table
    bus_row: Indices
    """By the index of a bus. Buses that closed switches join have one row."""
    units: list[Label]
    fixed: NDArray[np.bool_]
    """The static generators and storage that are not controllable. They are the last units."""
    branches: list[Label]


def convert(net: Any, options: dict[str, Any]) -> Converted:
    to_ppc = imported("pandapower.converter.pypower", "pandapower").to_ppc
    from pandapower.pd2ppc import _pd2ppc

    with quietly("pandapower", "pandapower cannot convert the net"):
        copy = _prepared(net, options)
        to_ppc(copy, init="flat", mode="opf", voltage_depend_loads=False)
        copy._options.update({key: options[key] for key in OPTIONS if key in options})
        whole, _ = _pd2ppc(copy)  # to_ppc's own second step, which keeps every row
    bus, gen, branch = (np.real(whole[table]) for table in ("bus", "gen", "branch"))
    units = _units(copy, net)
    fixed = np.isin([table for table, _ in units], ("sgen", "storage"))
    fixed &= values_of(net, units, "controllable") != 1
    order = np.argsort(fixed, kind="stable")
    units, bus_row = [units[at] for at in order], copy._pd2ppc_lookups["bus"]
    return Converted(bus, gen[order], branch, bus_row, units, fixed[order], _branches(copy))


def values_of(net: Any, labels: list[Label], column: str) -> Table:
    """Of these elements, with NaN where one has no such value."""
    values, tables = np.full(len(labels), np.nan), np.array([table for table, _ in labels])
    indices = np.array([index for _, index in labels])
    for table in set(tables):
        if column in net[table]:
            own = net[table][column].loc[indices[tables == table]]
            values[tables == table] = own.to_numpy(float, na_value=np.nan)
    return values


def _prepared(net: Any, options: dict[str, Any]) -> Any:
    copy = deepcopy(net)
    for table in ("dcline", "poly_cost", "pwl_cost"):
        copy[table] = copy[table].iloc[:0]
    for table in _UNITS:
        for column in set(_LIMITS) - set(copy[table]):
            copy[table][column] = np.nan
    for units in (copy.gen, copy.sgen) if options.get("enforce_p_lims") else ():
        units["p_mw"] = units.p_mw.clip(units.min_p_mw, units.max_p_mw)
    for table in RATED:  # so that every branch comes with its rating
        given = copy[table].get("max_loading_percent")
        copy[table]["max_loading_percent"] = 100.0 if given is None else given.where(given > 0, 100)
    # The converter takes the index of an external grid for its position.
    copy.ext_grid = copy.ext_grid.reset_index(drop=True)
    given = copy.ext_grid.get("controllable")
    copy.ext_grid["controllable"] = False if given is None else given.fillna(False).astype(bool)
    # Otherwise it adds these to the load of their buses.
    copy.sgen["controllable"] = copy.storage["controllable"] = True
    return copy


def _units(copy: Any, net: Any) -> list[Label]:
    tables = {group: group.removesuffix("_controllable") for group in copy._gen_order}
    return [
        (table, index)
        for group, table in tables.items()
        for index in net[table].index[copy._is_elements[group]]
    ]


def _branches(copy: Any) -> list[Label]:
    """A transformer of three windings has three rows, for hv, mv and lv."""
    labels = []
    for table, (first, last) in copy._pd2ppc_lookups["branch"].items():
        indices = copy[table].index
        if table == "switch":
            indices = indices[copy._impedance_bb_switches]
        labels += [(table, index) for index in np.resize(indices, last - first)]
    return labels
