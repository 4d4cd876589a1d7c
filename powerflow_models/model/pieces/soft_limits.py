"""Let limits be violated, and load be shed, at a price. It comes after the pieces it loosens."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from nlpipm import Pattern
from powerflow_models.model.builder import Model, Rows, Slack
from powerflow_models.model.pieces.angle_limits import limited_branches
from powerflow_models.model.pieces.flow_limits import rated_branches
from powerflow_models.model.pieces.unit_limits import sloped_edges
from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Indices, Vector

DEFAULT_PRICES = {"flow": 1e3, "angle": 1e3, "voltage": 1e5, "load": 1e4, "generation": 2e4}
"""In $/h for one MVA, degree, p.u., MVA and MW or MVAr. The first three are MATPOWER's."""

_LOWEST_VOLTAGE = 0.3  # p.u.; the polar equations are singular at zero
_FIRST_SLACK = 0.1  # p.u.; from zero, the first steps are as short as with hard limits
_AC_ONLY = ("vm", "qg", "dc_qf", "dc_qt")


def per_unit_prices(prices: Mapping[str, float], base_mva: float) -> dict[str, float]:
    size = {"angle": 180 / np.pi, "voltage": 1.0}
    return {kind: price * size.get(kind, base_mva) for kind, price in prices.items()}


def soft_limits(model: Model, prices: Mapping[str, float]) -> None:
    """`prices` are per unit, by kind. The kinds left out stay hard."""
    for kind, price in prices.items():
        _SOFTENERS[kind](model, price)


def _slack(
    model: Model,
    name: str,
    positions: Indices,
    price: float,
    most: ArrayLike = np.inf,
    scale: Vector | float = 1.0,
) -> Indices:
    start = np.minimum(np.full(len(positions), _FIRST_SLACK), np.multiply(0.5, most))
    variables = model.add_variables(f"{name}.slack", start, 0.0, most)
    model.cost.add_linear(0, variables, price)
    model.slacks[name] = Slack(positions, variables, np.broadcast_to(scale, len(positions)))
    return variables


def _loosen(model: Model, name: str, positions: Indices, price: float) -> None:
    if len(positions):
        slack = _slack(model, name, positions, price)
        model.inequalities[name].add_linear(np.arange(len(slack)), slack, -1.0)


def _flows(model: Model, price: float) -> None:
    rated = rated_branches(model.network)
    if not len(rated):
        return
    rows, slack = model.inequalities["flow"], np.tile(_slack(model, "flow", rated, price), 2)
    if is_dc(model.network):
        rows.add_linear(np.arange(len(slack)), slack, -1.0)
    else:
        rows.add_term(Overload(slack, np.tile(model.network.branches.rating[rated], 2)))


class Overload:
    """Makes the rows (|S|^2 - (r + s)^2) / 2r, so that s is the overload itself."""

    def __init__(self, slack: Indices, rating: Vector) -> None:
        self._slack, self._rating = slack, rating
        self.jacobian_pattern = Pattern(np.arange(len(slack)), slack)
        self.hessian_pattern = Pattern(slack, slack)

    def values(self, x: Vector) -> Vector:
        return -x[self._slack] * (1 + 0.5 * x[self._slack] / self._rating)

    def jacobian(self, x: Vector) -> Vector:
        return -1 - x[self._slack] / self._rating

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        return -weights / self._rating


def _angles(model: Model, price: float) -> None:
    below, above = limited_branches(model.network)
    _loosen(model, "angle_min", below, price)
    _loosen(model, "angle_max", above, price)


def _bounds(model: Model, name: str, price: float, floor: Vector, ceiling: Vector) -> None:
    """Turn the bounds of some variables into soft rows, and move the hard bounds further out."""
    if name in _AC_ONLY and is_dc(model.network):
        return
    block = model.variables[name]
    for side, sign, bound, outer in (
        ("min", -1, block.lower, floor),
        ("max", 1, block.upper, ceiling),
    ):
        chosen = np.flatnonzero((sign * bound < sign * outer) & ~np.isin(block.indices, model.held))
        rows = model.add_inequalities(f"{name}_{side}", -sign * bound[chosen])
        rows.add_linear(np.arange(len(chosen)), block.indices[chosen], sign)
        _loosen(model, f"{name}_{side}", chosen, price)
        bound[chosen] = outer[chosen]


def _voltages(model: Model, price: float) -> None:
    count = len(model.vm)
    _bounds(model, "vm", price, np.full(count, _LOWEST_VOLTAGE), np.full(count, np.inf))


def _references(model: Model, price: float) -> None:
    buses, angles = model.network.buses, model.variables["va"]
    room = np.zeros(len(buses))
    room[np.setdiff1d(buses.references, buses.first_references)] = np.inf
    if room.any():
        _bounds(model, "va", price, angles.lower - room, angles.upper + room)


def _generation(model: Model, price: float) -> None:
    """A unit may run down to zero but not consume. A dispatchable load's limits define it."""
    units = model.network.generators
    room = np.where(units.is_load, 0.0, np.inf)
    _bounds(model, "pg", price, np.minimum(units.p_min, 0.0), units.p_max + room)
    _bounds(model, "qg", price, units.q_min - room, units.q_max + room)
    if "capability" in model.inequalities:
        edges = sloped_edges(units)
        for name, chosen in (("qc_max", edges.by_q > 0), ("qc_min", edges.by_q < 0)):
            slack = _slack(model, name, edges.unit[chosen], price)
            rows = model.inequalities["capability"]
            rows.add_linear(np.flatnonzero(chosen), slack, -np.abs(edges.by_q[chosen]))


def _dc_lines(model: Model, price: float) -> None:
    """A line that must carry power may run down to zero, and its ends may violate Q limits."""
    if "dc_pf" in model.variables:
        flow = model.variables["dc_pf"]
        _bounds(model, "dc_pf", price, np.minimum(flow.lower, 0.0), np.maximum(flow.upper, 0.0))
        unlimited = np.full(len(flow.indices), np.inf)
        for end in ("dc_qf", "dc_qt"):
            _bounds(model, end, price, -unlimited, unlimited)


def _load(model: Model, price: float) -> None:
    """Load is shed at its own power factor; the variable is the apparent power."""
    loaded = np.flatnonzero(model.network.buses.load)
    load = model.network.buses.load[loaded]
    shed = _slack(model, "load", loaded, price, np.abs(load))
    model.inject_active(loaded, shed, load.real / np.abs(load))
    model.inject_reactive(loaded, shed, load.imag / np.abs(load))


def _named_constraints(model: Model, price: float) -> None:
    start = model.start_of(np.arange(model.size))
    for name, sides in model.sides.items():
        for side, entries in sides.items():
            rows = (model.equalities | model.inequalities)[f"{name}.{side}"]
            # A constraint can be in any unit; its steepest slope brings it to per unit.
            scale = _steepest_slopes(rows, start)
            for way, sign in ({"above": -1, "below": 1} if side == "equal" else {side: -1}).items():
                slack = _slack(model, f"{name}.{way}", entries, price, scale=scale)
                rows.add_linear(np.arange(len(slack)), slack, sign * scale)


def _steepest_slopes(rows: Rows, x: Vector) -> Vector:
    steepest = np.zeros(len(rows))
    for term in rows.terms:
        np.fmax.at(steepest, term.jacobian_pattern.rows, np.abs(term.jacobian(x)))
    return np.where((steepest > 0) & (steepest < np.inf), steepest, 1.0)


_SOFTENERS = {
    "flow": _flows,
    "angle": _angles,
    "voltage": _voltages,
    "references": _references,
    "load": _load,
    "generation": _generation,
    "dc_lines": _dc_lines,
    "constraints": _named_constraints,
}
