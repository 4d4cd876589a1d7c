"""A pandapower net as a case's fields, for a power flow as by runpp and an OPF as by runopp."""

from typing import Any

import numpy as np

from powerflow_models.case import STANDARD_WIDTH, Branch, Bus, BusType, Gen, Table
from powerflow_models.io.limits import SourceError
from powerflow_models.io.pandapower.converter import (
    OPTIONS,
    RATED,
    Converted,
    Label,
    convert,
    values_of,
)
from powerflow_models.io.pandapower.dc_lines import dc_line_fields
from powerflow_models.io.pandapower.units import SHARES, unit_fields
from powerflow_models.network.validation import warn

_UNMODELLED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar")
_CONVENTIONS = {"flow_limit": "current", "opf_references": "first"}
_RULES = {
    "enforce_q_lims": {"flow_q_rule": "limited"},
    "distributed_slack": {"flow_slack": "distributed"},
}
_HONOURED = (*OPTIONS, *_RULES, "enforce_p_lims", "voltage_depend_loads")
_NUMERICAL = (
    "algorithm check_connectivity init init_results init_va_degree init_vm_pu lightsim2grid "
    "max_iteration numba only_v_results permc_spec recycle tolerance_mva use_umfpack v_debug"
)
"""The options that leave the answer as it is."""
_USUAL = {"ac": True, "mode": "pf", "trafo_loading": "current"}


def network_fields(net: Any, name: str) -> dict[str, Any]:
    """The net is left as it is."""
    for table in _UNMODELLED:
        if table in net and net[table]["in_service"].any():
            raise SourceError(f"the {table} in service changes the network and is not modelled")
    if "controller" in net and net["controller"]["in_service"].any():
        warn(name, "the controllers are not run, so their elements keep their present settings")
    options = _options(net, name)
    found = convert(net, options)
    _add_asymmetric_loads(net, found)
    fields: dict[str, Any] = unit_fields(net, found, name) | _ratings(net, found)
    conductance = found.bus[:, Bus.GS].copy()
    fields |= _move_shunts_to_buses(found, net.sn_mva)
    loads = [("load", index) for index in net.load.index[net.load.in_service]]
    loads = sorted({*loads} - {*found.units})
    for table, labels in (("gen", found.units), ("branch", found.branches), ("load", loads)):
        fields |= _labels(net, table, labels)
    fields["load_parts"] = _load_parts(net, loads)
    shares = _load_shares(net, found) * bool(options.get("voltage_depend_loads", True))
    fields |= _tables(net, found, found.bus[:, Bus.GS] - conductance, shares)
    fields = {key: value for key, value in fields.items() if np.size(value) or key == "branch"}
    for option, rule in _RULES.items():
        fields |= rule if options.get(option) else {}
    return {"baseMVA": net.sn_mva, **_CONVENTIONS, **fields}


def _options(net: Any, name: str) -> dict[str, Any]:
    options = dict(net.get("user_pf_options") or {})
    if ignored := [
        key
        for key, value in options.items()
        if key not in (*_HONOURED, *_NUMERICAL.split()) and (value or False) != _USUAL.get(key, 0)
    ]:
        warn(name, f"these user_pf_options are not applied: {', '.join(ignored)}")
    return options


def _add_asymmetric_loads(net: Any, found: Converted) -> None:
    """The conversion for an OPF leaves them out."""
    for table, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        live = net[table][net[table].in_service]
        at = found.bus_row[live.bus.to_numpy(int)]
        for column, heading in ((Bus.PD, "p_{}_mw"), (Bus.QD, "q_{}_mvar")):
            total = sum(live[heading.format(phase)] for phase in "abc") * live.scaling
            np.add.at(found.bus[:, column], at, sign * total.to_numpy(float))


def _ratings(net: Any, found: Converted) -> dict[str, Table]:
    """An OPF limits only the branches that have a `max_loading_percent`, as runopp does."""

    def own(column: str) -> Table:
        return values_of(net, found.branches, column)

    kind, rating = np.array([table for table, _ in found.branches]), found.branch[:, Branch.RATE_A]
    nominal = np.isin(kind, RATED) & ~(own("max_loading_percent") > 0)
    ratings = np.column_stack([np.arange(1, len(kind) + 1), rating])[nominal & (rating > 0)]
    rating[nominal] = 0.0

    # These are the kA at each end that pandapower calls a loading of 100%.
    currents = np.column_stack([own("max_i_ka")] * 2)
    for end, side in enumerate(("hv", "lv")):
        currents[kind == "trafo", end] = (own("sn_mva") / own(f"vn_{side}_kv"))[kind == "trafo"]
    windings = np.flatnonzero(kind == "trafo3w").reshape(3, -1)
    for rows, end, side in zip(windings, (0, 1, 1), ("hv", "mv", "lv"), strict=True):
        currents[rows, end] = (own(f"sn_{side}_mva") / own(f"vn_{side}_kv"))[rows]
    currents[kind != "line"] /= np.sqrt(3)
    currents *= np.nan_to_num(own("df") * own("parallel"), nan=1.0)[:, None]
    return {"nominal_ratings": ratings, "rated_currents": np.nan_to_num(currents)}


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
    scaling = np.nan_to_num(values_of(net, labels, "scaling"), nan=1.0)
    return {
        f"{table}_scaling": scaling if (scaling != 1).any() else (),
        f"{table}_element": [element for element, _ in labels],
        f"{table}_index": np.array([index for _, index in labels], np.float64),
        f"{table}_name": [names[element][index] for element, index in labels],
    }


def _names(elements: Any) -> dict[int, str]:
    return dict(
        zip(elements.index, elements.name.astype(str).mask(elements.name.isna(), ""), strict=True)
    )


def _tables(net: Any, found: Converted, iron_losses: Table, shares: Table) -> dict[str, Any]:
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
        "load_shares": np.column_stack([number_of, shares])[shares.any(axis=1)],
        "iron_losses": np.column_stack([number_of, iron_losses])[iron_losses != 0],
    }
    names = [*_names(net.bus).values(), *[""] * len(added)]
    tables: dict[str, Any] = {"bus": bus, "gen": gen, "branch": branch, "bus_name": names}
    tables |= dc_line_fields(net, dict(zip(indices, number_of[rows], strict=False)))
    return tables | fields | {"auxiliary_buses": len(added)}


def _load_parts(net: Any, loads: list[Label]) -> Table:
    bus, p, q, scaling = (values_of(net, loads, c) for c in ("bus", "p_mw", "q_mvar", "scaling"))
    return np.column_stack([bus, p * scaling, q * scaling])


def _load_shares(net: Any, found: Converted) -> Table:
    """By the converter's rows. runpp applies the loads' plain mean to all that their bus draws."""
    loads, shares = net.load[net.load.in_service], np.zeros((len(found.bus), len(SHARES)))
    means = loads[SHARES].fillna(0).groupby(found.bus_row[loads.bus.to_numpy(int)]).mean()
    shares[means.index] = means / 100
    load = found.bus[:, Bus.PD : Bus.QD + 1]
    drawn, units = load.copy(), found.gen[found.fixed]
    np.subtract.at(drawn, units[:, Gen.BUS].astype(np.intp), units[:, Gen.PG : Gen.QG + 1])
    return shares * np.tile(np.divide(drawn, load, out=np.ones_like(load), where=load != 0), 2)
