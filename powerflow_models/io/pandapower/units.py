"""A net's external grids, generators, static generators, storage and controllable loads."""

from typing import Any

import numpy as np

from powerflow_models.case import Bus, BusType, Cost, CostModel, Gen, Table
from powerflow_models.io.fields import NEARLY_ZERO
from powerflow_models.io.pandapower.converter import Converted, values_of
from powerflow_models.io.pandapower.costs import cost_table, has_costs
from powerflow_models.network.relaxations import listed
from powerflow_models.network.validation import warn

SHARES = ["const_i_p_percent", "const_i_q_percent", "const_z_p_percent", "const_z_q_percent"]
_CONSUMERS = ("load", "storage")
_UNLIMITED = 1e9  # what the converter writes for a missing limit
_Q_LIMITS = [Gen.QMIN, Gen.QMAX]


def unit_fields(net: Any, found: Converted, name: str) -> dict[str, Table]:
    """Also restores in the converter's tables what it leaves out or alters for an OPF."""
    gen, units, fixed = found.gen, found.units, found.fixed
    kind, row = np.array([table for table, _ in units]), np.arange(1.0, len(units) + 1)
    at, consumes = gen[:, Gen.BUS].astype(np.intp), np.isin(kind, _CONSUMERS)
    external = (kind == "ext_grid") | (values_of(net, units, "slack") == 1)
    fixed_q = consumes | (kind == "sgen")
    found.bus[at[external], Bus.TYPE] = BusType.REFERENCE
    gen[fixed_q, Gen.VG] = found.bus[at[fixed_q], Bus.VM]
    for column in (Gen.PMIN, Gen.PMAX, *_Q_LIMITS):
        gen[np.abs(gen[:, column]) >= _UNLIMITED, column] *= np.inf

    # runpp cuts the Q of a static generator before it scales it, and never that of a consumer.
    scaling = values_of(net, units, "scaling")[:, None]
    in_a_flow = gen[:, _Q_LIMITS] * np.where(scaling > 0, scaling, 1)
    in_a_flow[consumes] = -np.inf, np.inf
    gen[fixed, Gen.PMIN] = gen[fixed, Gen.PMAX] = gen[fixed, Gen.PG]
    gen[fixed, Gen.QMIN] = gen[fixed, Gen.QMAX] = gen[fixed, Gen.QG]
    gen[(gen[:, Gen.PMIN] < 0) & (gen[:, Gen.PMAX] == 0), Gen.PMAX] = NEARLY_ZERO

    gencost = cost_table(net, units, np.where(consumes, -1, 1) * ~fixed)
    if not has_costs(net):
        gencost[~fixed, Cost.DATA] = 1.0
    weight = np.nan_to_num(values_of(net, units, "slack_weight")) * ~fixed_q
    curved = (values_of(net, units, "reactive_capability_curve") == 1) & ~fixed
    varying = sum(np.nan_to_num(values_of(net, units, column)) for column in SHARES) != 0
    stores, own = (kind == "storage") & ~fixed, gencost[: len(units)]
    bent = (own[:, Cost.MODEL] == CostModel.PIECEWISE_LINEAR) | (own[:, Cost.COUNT] == 3) & (
        own[:, Cost.DATA] != 0
    )
    for chosen, remark in (
        (stores & bent, "a schedule counts only the cp1_eur_per_mw in the cost of storage"),
        (curved, "a capability curve is read at p_mw, even if an OPF moves the unit"),
        (varying, "a controllable load does not vary with the voltage"),
        ((kind == "xward") & (weight > 0), "the slack of an xward enters behind its impedance"),
    ):
        if names := [f"{kind[at]} {units[at][1]}" for at in np.flatnonzero(chosen)]:
            warn(name, f"{remark}: {listed(names, 3, ', ')}")
    return {
        "gencost": gencost,
        "external_grids": row[external],
        "fixed_q_units": row[fixed_q],
        "flow_q_limits": np.column_stack([row, in_a_flow])[fixed_q],
        "slack_weights": np.column_stack([row, weight])[weight != 0],
        "storage_units": _storage(net, found, gencost)[stores],
    }


def _storage(net: Any, found: Converted, gencost: Table) -> Table:
    """The state of charge is a share of the largest energy, and without one it is the least."""
    most, least, share = (
        values_of(net, found.units, column) for column in ("max_e_mwh", "min_e_mwh", "soc_percent")
    )
    least, count = np.nan_to_num(least), len(most)
    initial = np.where(np.isnan(share), least, most * share / 100)
    price = _slopes(gencost)[:count] * has_costs(net)
    lossless = np.tile([1, 1, 0, 0], (count, 1))
    energies = most, initial, initial, least
    return np.column_stack([np.arange(count) + 1, *energies, lossless, price, -price, 0 * price])


def _slopes(gencost: Table) -> Table:
    """Of the polynomials at 0 MW."""
    is_polynomial = gencost[:, Cost.MODEL] == CostModel.POLYNOMIAL
    place = np.where(is_polynomial, Cost.DATA + gencost[:, Cost.COUNT] - 2, 0).astype(np.intp)
    return gencost[np.arange(len(place)), place] * is_polynomial
