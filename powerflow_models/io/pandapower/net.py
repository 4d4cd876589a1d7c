"""A pandapower net as a case's fields, for a power flow as by runpp and an OPF as by runopp."""

from typing import Any

import numpy as np

from powerflow_models.case import STANDARD_WIDTH, Branch, Bus, BusType, Gen, Table
from powerflow_models.errors import CaseError
from powerflow_models.io.pandapower.converter import Converted, Label, convert
from powerflow_models.io.pandapower.dc_lines import dc_line_fields
from powerflow_models.network.elements import Indices
from powerflow_models.network.validation import warn

_UNMODELLED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar")
_CONVENTIONS = {"flow_limit": "current", "opf_references": "first"}
_FIXED_Q = ("sgen", "load", "storage")  # in a power flow, these leave the voltage to others
_UNLIMITED = 1e9  # what the converter writes for a missing limit
_SHARES = ["const_i_p_percent", "const_i_q_percent", "const_z_p_percent", "const_z_q_percent"]


def net_fields(net: Any, name: str) -> dict[str, Any]:
    """The net is left as it is."""
    for table in _UNMODELLED:
        if table in net and net[table]["in_service"].any():
            raise CaseError(
                f"{name}: the {table} in service changes the network and is not modelled"
            )
    if "controller" in net and net["controller"]["in_service"].any():
        warn(name, "the controllers are not run, so their elements keep their present settings")
    found = convert(net, name)
    _restore_power_flow_data(net, found)
    fields = {"baseMVA": net.sn_mva, "gencost": found.gencost, **_CONVENTIONS}
    conductance = found.bus[:, Bus.GS].copy()
    fields |= _move_shunts_to_buses(found, net.sn_mva)
    fields |= _labels(net, "gen", found.units) | _labels(net, "branch", found.branches)
    return fields | _tables(net, found, found.bus[:, Bus.GS] - conductance)


def _restore_power_flow_data(net: Any, found: Converted) -> None:
    """The conversion for an OPF has the limits, but leaves out or alters some of this."""
    bus, gen, row = found.bus, found.gen, found.bus_row
    for table, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        live = net[table][net[table].in_service]
        for column, heading in ((Bus.PD, "p_{}_mw"), (Bus.QD, "q_{}_mvar")):
            total = sum(live[heading.format(phase)] for phase in "abc") * live.scaling
            np.add.at(bus[:, column], row[live.bus.to_numpy(int)], sign * total.to_numpy(float))
    at = gen[:, Gen.BUS].astype(np.intp)
    slack_units = set(net.gen.index[net.gen.slack.astype(bool)])
    for unit, (table, index) in enumerate(found.units):
        if table == "ext_grid" or (table == "gen" and index in slack_units):
            bus[at[unit], Bus.TYPE] = BusType.REFERENCE
        elif table in _FIXED_Q:
            gen[unit, Gen.VG] = bus[at[unit], Bus.VM]


def _move_shunts_to_buses(found: Converted, base: float) -> dict[str, Any]:
    """A case's branches have no iron losses, and are symmetric."""
    from pandapower.pypower import idx_brch as own

    bus, branch = found.bus, found.branch
    ends = branch[:, [Branch.FROM_BUS, Branch.TO_BUS]].astype(np.intp)
    live = (branch[:, Branch.STATUS] != 0) & (bus[ends, Bus.TYPE] != BusType.ISOLATED).all(axis=1)
    half, conductance = live * base / 2, branch[:, own.BR_G]
    shunts = {
        (0, Bus.GS): half * conductance / branch[:, Branch.TAP] ** 2,
        (1, Bus.GS): half * (conductance + branch[:, own.BR_G_ASYM]),
        (1, Bus.BS): half * branch[:, own.BR_B_ASYM],
    }
    for (end, column), values in shunts.items():
        np.add.at(bus[:, column], ends[:, end], values)
    fields = {
        "branch_shunts_at_buses": np.column_stack([*shunts.values()]),
        "branch_r_asym": live * branch[:, own.BR_R_ASYM],  # a solve refuses these two by name
        "branch_x_asym": live * branch[:, own.BR_X_ASYM],
    }
    return {name: values for name, values in fields.items() if values.any()}


def _labels(net: Any, table: str, labels: list[Label]) -> dict[str, Any]:
    names = {element: _names(net[element]) for element in {element for element, _ in labels}}
    return {
        f"{table}_element": [element for element, _ in labels],
        f"{table}_index": np.array([index for _, index in labels], np.float64),
        f"{table}_name": [names[element][index] for element, index in labels],
    }


def _names(elements: Any) -> dict[int, str]:
    return dict(
        zip(elements.index, elements.name.astype(str).mask(elements.name.isna(), ""), strict=True)
    )


def _tables(net: Any, found: Converted, iron_losses: Table) -> dict[str, Any]:
    """Each bus of the net has a row and keeps its index. The converter's own buses follow."""
    bus, gen, branch = (
        getattr(found, table)[:, : STANDARD_WIDTH[table]] for table in ("bus", "gen", "branch")
    )
    indices = net.bus.index.to_numpy(np.intp)
    rows, ends = found.bus_row[indices], branch[:, :2].astype(np.intp)
    added = np.setdiff1d(np.union1d(ends, gen[:, Gen.BUS].astype(np.intp)), rows)
    rows = np.concatenate([rows, added])
    numbers = np.concatenate([indices, indices.max() + 1 + np.arange(len(added))])
    number_of = np.zeros(len(bus))
    distinct, first = np.unique(rows, return_index=True)
    number_of[distinct] = numbers[first]

    bus, fused = bus[rows], number_of[rows] != numbers
    bus[:, Bus.NUMBER] = numbers
    bus[fused, Bus.TYPE], bus[fused, Bus.PD : Bus.BS + 1] = BusType.ISOLATED, 0
    branch[:, :2], gen[:, Gen.BUS] = number_of[ends], number_of[gen[:, Gen.BUS].astype(np.intp)]
    # pandapower writes a ratio of 1 for a line, which `taps` would take for a transformer.
    branch[[not element.startswith("trafo") for element, _ in found.branches], Branch.TAP] = 0
    fields = {
        "fused_buses": np.column_stack([numbers, number_of[rows]])[fused],
        "load_shares": _load_shares(net, number_of, found.bus_row),
        "iron_losses": np.column_stack([number_of, iron_losses])[iron_losses != 0],
        "fixed_q_units": np.flatnonzero([table in _FIXED_Q for table, _ in found.units]) + 1,
    }
    names = [*_names(net.bus).values(), *[""] * len(added)]
    tables: dict[str, Any] = {
        "bus": bus,
        "gen": _with_limits(gen),
        "branch": branch,
        "bus_name": names,
    }
    tables |= dc_line_fields(net, dict(zip(indices, number_of[rows], strict=False)))
    tables["auxiliary_buses"] = len(added)
    return tables | {name: table for name, table in fields.items() if len(table)}


def _with_limits(gen: Table) -> Table:
    for column in (Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX):
        gen[np.abs(gen[:, column]) >= _UNLIMITED, column] *= np.inf
    # At exactly 0 this would be MATPOWER's dispatchable load, whose power factor is tied.
    gen[(gen[:, Gen.PMIN] < 0) & (gen[:, Gen.PMAX] == 0), Gen.PMAX] = 1e-10
    return gen


def _load_shares(net: Any, number_of: Table, bus_row: Indices) -> Table:
    """As in runpp, the plain mean of the loads' shares applies to all that their bus draws."""
    loads = net.load[net.load.in_service]
    buses = number_of[bus_row[loads.bus.to_numpy(int)]]
    shares = loads[_SHARES].fillna(0).groupby(buses).mean() / 100
    return shares[shares.any(axis=1)].reset_index().to_numpy(np.float64)
