"""A network's generators, storage units and stores."""

from typing import Any

import numpy as np

from powerflow_models.case import Bus, BusType, Cost, CostModel, Gen
from powerflow_models.io.assembly import Assembly, Columns
from powerflow_models.io.pypsa.components import Component
from powerflow_models.network.elements import Indices, Vector

_LARGEST_WEIGHT = 1e9  # for a unit of unlimited size


def labels(component: Component) -> dict[str, Any]:
    return {"element": component.kind, "id": component.names, "name": component.names}


def polynomial(component: Component, sign: Any) -> Columns:
    square, slope = component["marginal_cost_quadratic"], component["marginal_cost"]
    terms = [square / sign**2, slope / sign, 0, 0, 0, 0]  # as wide as the cost of storage
    return {Cost.MODEL: CostModel.POLYNOMIAL, Cost.COUNT: 3, **dict(enumerate(terms, Cost.DATA))}


def add_generators(
    case: Assembly, units: Component, buses: Component, island: Indices, hours: Vector
) -> None:
    """An island's slack is the first generator that is marked so, or else its first."""
    at, control, sign = units.buses(), units.static.control.to_numpy(), units["sign"]
    order = np.argsort(control != "Slack", kind="stable")
    slack = order[np.unique(island[at[order]], return_index=True)[1]]
    holds = (control != "PQ") | np.isin(np.arange(len(units)), slack)
    case.fields["bus"][at[holds], Bus.TYPE] = BusType.PV
    case.fields["bus"][at[slack], Bus.TYPE] = BusType.REFERENCE

    size, held = units.size(), units["p_set"]
    if is_dispatched := not np.isnan(held).any():
        case.fields["opf_remarks"] += units.remarks(slice(None), "p_set is only the start")
        held = held * np.nan
    limits = [sign * np.where(np.isnan(held), limit, held) for limit in units.limits(size)]
    columns = _columns(units, buses, holds)
    columns |= {Gen.PMIN: np.minimum(*limits), Gen.PMAX: np.maximum(*limits)}

    ramps = np.array([units.steady(f"ramp_limit_{way}") for way in ("up", "down")])
    ramps = np.where(np.isnan(ramps), np.inf, np.maximum(ramps * size / hours.mean(), 1e-9))
    rate = np.where(ramps.min(axis=0) < np.inf, ramps.min(axis=0), 0.0)
    units.warn((rate > 0) & (np.ptp(hours) > 0), "a ramp limit is for the mean snapshot's length")
    rows = case.add("gen", len(units), columns | {Gen.RAMP_30: rate / 2}, **labels(units))
    uneven = ramps[0] != ramps[1]
    case.list("ramp_factors", rows[uneven], *ramps[:, uneven] / rate[uneven])
    case.add("gencost", len(units), polynomial(units, sign))
    weight = columns[Gen.PG] if is_dispatched else columns[Gen.PMAX] - columns[Gen.PMIN]
    case.add("slack_weights", len(units), {0: rows, 1: weight.clip(0, _LARGEST_WEIGHT)})
    # MATPOWER's own choice of the slack would pass these over.
    is_first = np.isin(slack, np.unique(at, return_index=True)[1])
    case.list(
        "external_grids", rows[slack], where=~is_first | (columns[Gen.PMAX] <= 0).any(0)[slack]
    )


def _columns(units: Component, buses: Component, holds: Any) -> Columns:
    """Without the columns q_min and q_max, a unit gives its q_set unless it holds the voltage."""
    at, q = units.buses(), units["sign"] * units.get("q_set", 0.0)
    low, high = units["q_min"], units["q_max"]
    return {
        Gen.BUS: at + 1,
        Gen.PG: units["sign"] * units.planned("p"),
        Gen.QG: q,
        Gen.QMIN: np.where(np.isnan(low), np.where(holds, -np.inf, q), low),
        Gen.QMAX: np.where(np.isnan(high), np.where(holds, np.inf, q), high),
        Gen.VG: buses["v_mag_pu_set"][:, at],
        Gen.STATUS: 1,
    }


def add_storage(case: Assembly, units: Component, buses: Component) -> None:
    """A single snapshot limits only its power. It may end empty, unless it is cyclic."""
    size, price = units.size(), units.steady("marginal_cost")
    if units.kind == "Store":
        least, most = (units.steady(f"e_{side}_pu") * size for side in ("min", "max"))
        units.refuse((least < 0) | (most == np.inf), "its energy must be finite, and from 0")
        power, efficiencies, refund = np.array([-most, most]) * 60, [np.ones(len(units))] * 2, price
        initial, cyclic = units["e_initial"][0], units["e_cyclic"][0]
    else:
        least, most, refund = 0 * size, size * units["max_hours"][0], 0 * price
        power = np.array([units.steady(f"p_{side}_pu") * size for side in ("min", "max")])
        efficiencies = [units.steady(f"efficiency_{way}") for way in ("store", "dispatch")]
        initial, cyclic = units["state_of_charge_initial"][0], units["cyclic_state_of_charge"][0]
    case.fields["opf_remarks"] += units.remarks(units.changed("p_set"), "p_set is only the start")
    columns = _columns(units, buses, False) | {Gen.PMIN: power[0], Gen.PMAX: power[1]}
    rows = case.add("gen", len(units), columns, **labels(units))
    curve = dict(enumerate([-1, -refund, 0, 0, 1, price], Cost.DATA))
    case.add("gencost", len(units), {Cost.MODEL: CostModel.PIECEWISE_LINEAR, Cost.COUNT: 3} | curve)
    energies = most, np.where(cyclic, least, initial), least, least
    losses, holding = units.steady("standing_loss"), units.steady("marginal_cost_storage")
    case.list(
        "storage_units", rows, *energies, *efficiencies, losses, cyclic, price, -refund, holding
    )
    case.add("storage_inflow", len(units), {0: units.get("inflow", 0.0)})
