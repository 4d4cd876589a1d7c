"""Runs pandapower's converter on a copy of a net, cleared of what it refuses or gets wrong."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from powerflow_models.case import Cost, Table
from powerflow_models.errors import CaseError
from powerflow_models.network.elements import Indices
from powerflow_models.network.validation import warn

_UNITS = ("ext_grid", "gen", "sgen", "load", "storage")
_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
_COSTS = ("poly_cost", "pwl_cost")

Label = tuple[str, int]
"""The name of a table of elements, and an index in it."""


class Converted(NamedTuple):
    """The tables have pandapower's own columns too, and count the buses by row."""

    bus: Table
    gen: Table
    branch: Table
    gencost: Table | None
    bus_row: Indices
    """By the index of a bus. Buses that closed switches join have one row."""
    units: list[Label]
    branches: list[Label]


def convert(net: Any, name: str) -> Converted:
    try:
        from pandapower.converter.pypower import to_ppc
        from pandapower.pd2ppc import _pd2ppc
    except ImportError:
        command = 'pip install ".[pandapower]" in the nlpipm checkout'
        raise CaseError(f"{name}: a pandapower net needs {command}") from None
    try:
        with _quietly():
            copy = _prepared(net)
            to_ppc(copy, init="flat", mode="opf")
            units = _units(copy, net)
            # Only now is it known which units are in service. The cost of any other would be
            # given to the last of them.
            priced = _take_costs(copy, net, units)
            whole, in_service = _pd2ppc(copy)  # to_ppc's own second step, which keeps every row
    except Exception as error:  # it reports bad data through many kinds of exception
        raise CaseError(f"{name}: pandapower cannot convert the net: {error!r:.200}") from error
    gencost = in_service["gencost"]
    if _mixes_costs(net):
        warn(name, "pandapower cannot mix quadratic and piecewise-linear costs; both are left out")
        gencost = None
    elif has_costs(net) and not priced:
        gencost[:, Cost.DATA :] = 0  # for want of costs, the converter priced every MW at 1
    bus, gen, branch = (np.real(whole[table]) for table in ("bus", "gen", "branch"))
    return Converted(bus, gen, branch, gencost, copy._pd2ppc_lookups["bus"], units, _branches(copy))


def has_costs(net: Any) -> bool:
    return any(len(net[table]) for table in _COSTS)


def _mixes_costs(net: Any) -> bool:
    return bool(len(net.pwl_cost) and net.poly_cost.filter(like="2_eur").to_numpy().any())


@contextmanager
def _quietly() -> Iterator[None]:
    """The converter's remarks are about pandapower's own OPF."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


def _prepared(net: Any) -> Any:
    copy = deepcopy(net)
    for table in ("dcline", *_COSTS):
        copy[table] = copy[table].iloc[:0]
    for table in _UNITS:
        for column in set(_LIMITS) - set(copy[table]):
            copy[table][column] = np.nan
    # The converter takes the index of an external grid for its position.
    copy.ext_grid = copy.ext_grid.reset_index(drop=True)
    for table in ("ext_grid", "sgen"):
        given = copy[table].get("controllable")
        copy[table]["controllable"] = False if given is None else given.fillna(False).astype(bool)
    copy.sgen.loc[~copy.sgen.controllable, list(_LIMITS)] = np.nan  # as runpp ignores them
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


def _take_costs(copy: Any, net: Any, units: list[Label]) -> bool:
    """Give the copy the costs of these units, and tell whether there are any."""
    if _mixes_costs(net):
        return False
    known = set(units)
    for table in _COSTS:
        labels = zip(net[table].et, net[table].element, strict=True)
        costs = net[table][np.array([label in known for label in labels], bool)].copy()
        grids = costs.et == "ext_grid"
        costs.loc[grids, "element"] = net.ext_grid.index.get_indexer(costs.element[grids])
        copy[table] = costs
    return has_costs(copy)
