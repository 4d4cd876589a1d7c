"""Turns what pandapower's `to_ppc` and `to_mpc` add to the format into plain MATPOWER."""

import numpy as np

from powerflow_models.case import STANDARD_WIDTH, Branch, Bus, BusType, Case
from powerflow_models.network.validation import BusDirectory, Rows, place_of, refuse, warn

_OWN_TABLES = ("bus_dc", "branch_dc", "source_dc", "svc", "tcsc", "ssc", "vsc")
_LOST = "DC lines and the loads' dependence on voltage"
_SHARES = [13, 16, 14, 17]  # the columns of its buses that hold the `load_shares`


def adapt_export(case: Case) -> None:
    """Change the case in place. A case from anywhere else is left as it is."""
    empty = [name for name in _OWN_TABLES if getattr(case.fields.get(name), "size", None) == 0]
    for name in empty:
        del case.fields[name]
    if empty:
        if case.bus.shape[1] > max(_SHARES) and (shares := case.bus[:, _SHARES]).any():
            case.fields["load_shares"] = np.column_stack([case.bus[:, Bus.NUMBER], shares])
        # pandapower keeps data of its own in the columns where MATPOWER expects results.
        for name in ("bus", "gen", "branch"):
            setattr(case, name, getattr(case, name)[:, : STANDARD_WIDTH[name]].copy())
        case.fields.setdefault("flow_limit", "current")
        remark = "this is pandapower's export, so its ratings limit current"
        warn(place_of(case), f"{remark}; it may have lost {_LOST}, which load_case(net) would keep")
    if "branch_g" in case.fields:
        _move_conductance_to_buses(case)


def _move_conductance_to_buses(case: Case) -> None:
    """Half of a branch's shunt conductance, such as iron losses, sits at each of its ends."""
    conductance = case.fields.pop("branch_g")
    real = isinstance(conductance, np.ndarray) and conductance.dtype.kind in "fc"
    if not real or conductance.size != len(case.branch):
        problem = (
            f"branch_g must have one number for each of the {len(case.branch)} branches; "
            "drop the out-of-service lines and transformers before exporting"
        )
        refuse(case, "branch_g", problem)
    directory = BusDirectory(Rows.of(case, "bus", case.bus))
    branches = Rows.of(case, "branch", case.branch)
    start, end = (directory.rows_of(branches, side) for side in (Branch.FROM_BUS, Branch.TO_BUS))
    live = case.bus[:, Bus.TYPE] != BusType.ISOLATED
    in_service = (case.branch[:, Branch.STATUS] != 0) & live[start] & live[end]
    half = np.where(in_service, conductance.real.ravel() * case.base_mva / 2, 0)
    ratio = case.branch[:, Branch.TAP]
    losses = np.zeros(len(case.bus))
    np.add.at(losses, start, half / np.where(ratio == 0, 1, ratio) ** 2)
    np.add.at(losses, end, half)
    case.bus[:, Bus.GS] += losses
    if losses.any():
        case.fields["iron_losses"] = np.column_stack([case.bus[:, Bus.NUMBER], losses])[losses != 0]
