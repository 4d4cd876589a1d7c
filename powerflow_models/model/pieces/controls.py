"""Taps, phase shifts and switched shunts as variables, and set-points that are held."""

import numpy as np

from nlpipm import Pattern
from nlpipm.arrays import largest, scatter_add
from powerflow_models.case import Branch
from powerflow_models.model.branch_state import BranchState
from powerflow_models.model.builder import Model
from powerflow_models.model.end_functions import (
    ACTIVE,
    LIMITED,
    REACTIVE,
    AdjustableBranches,
    AdjustableFlow,
)
from powerflow_models.model.pieces.flow_limits import rated_branches
from powerflow_models.model.pieces.objectives import pull
from powerflow_models.network.controls import Controls, free_devices, per_unit, positions
from powerflow_models.network.dc import DcBranches, is_dc
from powerflow_models.network.elements import Indices, Vector, first_of_each
from powerflow_models.network.equations import BranchEnds
from powerflow_models.network.validation import place_of, warn

_RELUCTANCE = 1e-4
"""Times the steepest cost. More saves iterations, but moves the optimum: by 1e-6 at this value."""


def device_variables(controls: Controls, model: Model) -> None:
    """This comes before the network's pieces, and takes the adjustable branches out of them."""
    network = model.network
    model.devices = free_devices(model.case, network, controls)
    for kind, devices in model.devices.items():
        settings = [(device.present, device.lower, device.upper) for device in devices]
        present, lower, upper = np.transpose(settings) * per_unit(kind, network.base_mva)
        model.add_variables(kind, np.clip(present, lower, upper), lower, upper)
        model.labels[kind] = np.array([device.row for device in devices])
    taps, shifts = (positions(model.devices.get(kind, [])) for kind in ("tap", "shift"))
    if is_dc(network) or not len(chosen := np.union1d(taps, shifts)):
        return
    branches, ends = network.branches, model.branches.ends
    given = model.case.branch[branches.rows[chosen]]
    shift = _free_or_fixed(model, "shift", chosen, shifts, np.radians(given[:, Branch.SHIFT]))
    ratio = _free_or_fixed(
        model, "tap", chosen, taps, given[:, Branch.TAP] + (given[:, Branch.TAP] == 0)
    )
    buses = np.array([branches.from_bus[chosen], branches.to_bus[chosen]])
    variables = np.vstack([model.va[buses], shift, model.vm[buses], ratio])
    model.adjustable = AdjustableBranches(branches, chosen, variables)
    kept = np.tile(~np.isin(np.arange(len(branches)), chosen), 2)
    others = BranchEnds(ends.bus, ends.own * kept, ends.mutual * kept)
    model.branches = BranchState(others, model.va, model.vm)


def _free_or_fixed(
    model: Model, kind: str, chosen: Indices, free: Indices, given: Vector
) -> Indices:
    """A variable for each chosen branch: its free one, or else one fixed at the given value."""
    is_free, variables = np.isin(chosen, free), np.empty(len(chosen), np.intp)
    variables[is_free] = model.indices(kind)
    variables[~is_free] = model.add_variables(f"{kind}.fixed", *[given[~is_free]] * 3)
    return variables


def device_flows(flow_limit: str, model: Model) -> None:
    """This comes after the balance and the flow limits, and adds to their rows."""
    balance, limits = model.equalities["balance"], model.inequalities["flow"]
    branches = model.network.branches
    if adjustable := model.adjustable:
        active, limited = _rows_of_ends(model, adjustable.positions)
        balance.add_term(AdjustableFlow(adjustable, ACTIVE, active, len(balance)))
        balance.add_term(AdjustableFlow(adjustable, REACTIVE, active + 1, len(balance)))
        if limited.max() >= 0:
            measure, factor = LIMITED[flow_limit], 1 / branches.rating[adjustable.positions]
            limits.add_term(AdjustableFlow(adjustable, measure, limited, len(limits), factor))
    elif isinstance(branches, DcBranches) and "shift" in model.devices:
        at, shift = positions(model.devices["shift"]), model.indices("shift")
        slope = np.array([[-1.0], [1.0]]) * branches.susceptance[at]
        for block, rows in zip((balance, limits), _rows_of_ends(model, at), strict=True):
            kept = rows[0] >= 0
            block.add_linear(rows[:, kept], shift[kept], slope[:, kept])
            np.add.at(block.constant, rows[:, kept], -(slope * branches.shift[at])[:, kept])
    if "shunt" in model.devices:
        balance.add_term(_SwitchedShunts(model, len(balance)))


def _rows_of_ends(model: Model, chosen: Indices) -> tuple[Indices, Indices]:
    """By end and branch: the row of active balance, and that of the flow limit or else -1."""
    branches, rated = model.network.branches, rated_branches(model.network)
    limited = np.searchsorted(rated, chosen) + np.array([[0], [len(rated)]])
    active = model.active_rows([branches.from_bus[chosen], branches.to_bus[chosen]])
    return active, np.where(np.isin(chosen, rated), limited, -1)


class _SwitchedShunts:
    """-(b - b0) |V|^2 in the reactive balance, as the bus's own shunt includes the present b0."""

    def __init__(self, model: Model, size: int) -> None:
        devices = model.devices["shunt"]
        self._b, self._vm = model.indices("shunt"), model.vm[positions(devices)]
        self._present = np.array([device.present for device in devices]) / model.network.base_mva
        self._rows, self._size = model.active_rows(positions(devices)) + 1, size
        both = np.concatenate([self._b, self._vm])
        self.jacobian_pattern = Pattern(np.tile(self._rows, 2), both)
        self.hessian_pattern = Pattern(np.tile(self._vm, 2), both)

    def values(self, x: Vector) -> Vector:
        return scatter_add(self._rows, (self._present - x[self._b]) * x[self._vm] ** 2, self._size)

    def jacobian(self, x: Vector) -> Vector:
        vm = x[self._vm]
        return np.concatenate([-vm * vm, 2 * vm * (self._present - x[self._b])])

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        slopes = np.array([-x[self._vm], self._present - x[self._b]])
        return (2 * slopes * weights[self._rows]).ravel()


def device_reluctance(model: Model) -> None:
    """A slight price on moving a control. Without it, one that changes no cost has no best setting,
    and the solve wanders among equally good ones. This comes after the objective."""
    if not model.devices:
        return
    start = model.start_of(np.arange(model.size))
    slopes = [part.coefficients for part in model.cost.linear]
    slopes += [term.jacobian(start) for term in model.cost.terms]
    weight = _RELUCTANCE * (max(map(largest, slopes), default=0.0) or 1.0)
    variables = np.concatenate([model.indices(kind) for kind in model.devices])
    model.tie_break = pull(variables, start, weight)
    model.cost.add_term(model.tie_break)


def held_dispatch(model: Model) -> None:
    """The units at each island's reference, or failing those its largest, make up the losses."""
    buses, units = model.network.buses, model.network.generators
    free, island = np.isin(units.bus, buses.references), buses.island[units.bus]
    largest = first_of_each(np.argsort(-units.p_max, kind="stable"), island)
    free[largest[~np.isin(island[largest], island[free])]] = True
    hold(model, "pg", np.flatnonzero(~free), units.pg[~free], "Pg")
    if len(lines := model.network.dc_lines):
        hold(model, "dc_pf", np.arange(len(lines)), lines.pf, "Pf")


def held_voltages(model: Model) -> None:
    """As in a power flow, a bus of type 2 or 3 is at the set-point of its last unit."""
    buses, units = model.network.buses, model.network.generators
    holding = np.flatnonzero(buses.regulated[units.bus] & ~units.fixed_q)[::-1]
    at, last = np.unique(units.regulated_bus[holding], return_index=True)
    hold(model, "vm", at, units.vm_setpoint[holding[last]], "Vg")


def hold(model: Model, name: str, chosen: Indices, values: Vector, heading: str) -> None:
    block = model.variables[name]
    outside = np.abs(np.clip(values, block.lower[chosen], block.upper[chosen]) - values) > 1e-6
    if outside.any():
        warn(place_of(model.case), f"{outside.sum()} values of {heading} are held beyond a limit")
    block.lower[chosen] = block.upper[chosen] = block.start[chosen] = values
    model.held = np.append(model.held, block.indices[chosen])
