"""The choices that define an OPF, and the list of pieces that they come to."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from powerflow_models.case import Case, snapshot
from powerflow_models.flow_solvers.newton_raphson import newton_power_flow
from powerflow_models.io.unit_tables import Bids, read_bids
from powerflow_models.model.builder import Model, OperatingPoint, Piece
from powerflow_models.model.custom_pieces import add_custom_pieces
from powerflow_models.model.nlp import OpfProblem
from powerflow_models.model.pieces.angle_limits import angle_limits, without_implied_angle_limits
from powerflow_models.model.pieces.balance import power_balance
from powerflow_models.model.pieces.bids import held_without_bids, with_bids
from powerflow_models.model.pieces.case_constraints import case_constraints
from powerflow_models.model.pieces.controls import (
    device_flows,
    device_reluctance,
    device_variables,
    held_dispatch,
    held_voltages,
)
from powerflow_models.model.pieces.dc_flows import dc_flow_limits, dc_power_balance
from powerflow_models.model.pieces.dc_lines import dc_lines
from powerflow_models.model.pieces.flow_limits import flow_limits
from powerflow_models.model.pieces.objectives import (
    minimum_cost,
    minimum_losses,
)
from powerflow_models.model.pieces.soft_limits import DEFAULT_PRICES, per_unit_prices, soft_limits
from powerflow_models.model.pieces.unit_limits import capability_curves, dispatchable_loads
from powerflow_models.model.smooth_start import smooth_start
from powerflow_models.network.controls import Controls
from powerflow_models.network.dc import MODELS, modelled
from powerflow_models.network.elements import Network
from powerflow_models.network.per_unit import build_network
from powerflow_models.network.relaxations import Relaxation, relax
from powerflow_models.network.supply import switch_offs
from powerflow_models.network.validation import (
    convention,
    place_of,
    refuse,
    refuse_unmodelled,
    warn,
)

STARTS = ("smooth", "powerflow", "case")
NETWORK: list[Piece] = [
    angle_limits,
    dispatchable_loads,
    capability_curves,
    dc_lines,
    case_constraints,
]
FLOW_LIMITS: dict[str, Piece] = {
    kind: partial(flow_limits, kind) for kind in ("apparent", "active", "current")
}
OBJECTIVES: dict[str, Piece] = {"cost": minimum_cost, "losses": minimum_losses}


@dataclass(frozen=True, kw_only=True)
class Formulation(Controls):
    """The arguments of `solve_opf` that shape the problem."""

    model: str = "ac"
    start: str = "smooth"
    objective: str = "cost"
    flow_limit: str | None = None
    """None leaves it to the case."""
    dc_lines: bool = True
    soft_limits: bool | Mapping[str, float] = False
    pieces: Sequence[Piece] = ()
    bids: Any = None
    """A table, which `for_case` reads."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, known in (
            ("model", MODELS),
            ("start", STARTS),
            ("objective", OBJECTIVES),
            ("flow_limit", FLOW_LIMITS),
        ):
            if (value := getattr(self, name)) not in (*known, getattr(Formulation, name)):
                raise ValueError(f"{name} must be one of {', '.join(known)}, not {value!r}")
        if self.model == "dc" and self.objective == "losses":
            raise ValueError("the DC model has no losses to minimise; use the AC model, or costs")
        if self.bids is not None and self.objective != "cost":
            raise ValueError("with bids the objective is the cost of the moves, not the losses")
        if self.model == "dc" and (self.taps or self.shunts or self.hold_voltages):
            raise ValueError("taps, shunts and held voltages need the AC model")
        if not isinstance(self.pieces, list | tuple) or not all(map(callable, self.pieces)):
            raise TypeError("pieces must be a list of functions that each take the model")
        for kind, price in self.prices.items():
            if kind not in DEFAULT_PRICES:
                raise ValueError(
                    f"a soft limit is one of {', '.join(DEFAULT_PRICES)}, not {kind!r}"
                )
            if not isinstance(price, Real) or not 0 < price < math.inf:
                raise ValueError(f"the price of {kind} must be a positive number, not {price!r}")

    def for_case(self, case: Case) -> "Formulation":
        """With the conventions of the case's source, where they apply."""
        chosen = (
            self if self.flow_limit else replace(self, flow_limit=convention(case, "flow_limit"))
        )
        if isinstance(self.bids, Bids):
            return chosen
        if self.bids is not None:
            return replace(chosen, bids=read_bids(self.bids, len(case.gen)))
        unpriced = case.gencost is None and (self.model, self.objective) == ("ac", "cost")
        if unpriced and convention(case, "objective_without_costs") == "losses":
            remedy = f"{_cost_table(case)} would give them"
            warn(place_of(case), f"there are no costs, so the losses are minimised; {remedy}")
            return replace(chosen, objective="losses")
        return chosen

    def network(self, case: Case, *, costs: bool) -> Network:
        network = build_network(case, dc_lines=self.dc_lines, costs=costs and not self.bids)
        if costs and self.bids:
            network = with_bids(network, self.bids)
        if convention(case, "opf_references") == "first":
            buses = replace(network.buses, references=network.buses.first_references)
            network = replace(network, buses=buses)
        return modelled(network, self.model)

    @property
    def network_pieces(self) -> list[Piece]:
        """Without losses or reactive power, every kind of flow limit is the same."""
        limit = self.flow_limit or "apparent"
        pieces = [power_balance, *NETWORK, FLOW_LIMITS[limit]]
        if self.model == "dc":
            pieces = [dc_power_balance, *NETWORK, dc_flow_limits]
        if self.frees_devices:
            pieces = [partial(device_variables, self), *pieces, partial(device_flows, limit)]
        if self.bids:
            pieces.append(partial(held_without_bids, self.bids))
        return pieces + [held_dispatch] * self.hold_dispatch + [held_voltages] * self.hold_voltages

    @property
    def prices(self) -> Mapping[str, float]:
        """The price of each kind of limit that is soft."""
        if self.soft_limits in (False, True):
            return DEFAULT_PRICES if self.soft_limits else {}
        if not isinstance(self.soft_limits, Mapping):
            raise TypeError("soft_limits must be True, False or a dict of prices by kind")
        return self.soft_limits


class Opf(NamedTuple):
    """A case made ready for the engine."""

    case: Case
    """A copy, which later edits of the caller's tables do not reach."""
    formulation: Formulation
    problem: OpfProblem
    switched_off: tuple[Relaxation, ...] = ()
    """The buses without any supply that were left out, where load may be shed."""
    presolved: bool = False


def build_opf(
    case: Case, formulation: Formulation, like: Opf | None = None, *, presolve: bool = True
) -> Opf:
    """`like` lends its start, the slowest part to build, if it has the same equipment."""
    refuse_unmodelled(case)
    formulation = formulation.for_case(case)
    priced = formulation.objective == "cost" and np.size(case.gen) > 0
    if priced and case.gencost is None and not formulation.bids:
        other = ", or minimise losses instead" * (formulation.model == "ac")
        refuse(case, "gencost", f"there is no gencost table; add {_cost_table(case, 'one')}{other}")
    network = formulation.network(case, costs=priced)
    case, prices = snapshot(case), formulation.prices
    dropped = switch_offs(network) if "load" in prices and not formulation.pieces else ()
    if dropped:
        network = formulation.network(relax(case, dropped), costs=priced)
    whole = network
    # What a rating implies for an angle rests on a fixed shift, and on the voltage limits.
    moves_angles = formulation.shifters is not False or formulation.hold_voltages
    plain = not (prices or formulation.pieces or moves_angles)
    if presolve and formulation.flow_limit == "apparent" and plain:
        network = without_implied_angle_limits(network)
    lent = like.problem.model if like else None
    start = (
        lent.start if lent and _same_rows(lent.network, network) else _start(network, formulation)
    )
    model = assemble(case, network, start, formulation)
    if prices:
        soft_limits(model, per_unit_prices(prices, network.base_mva))
        model.cost.constant += sum(prices["load"] * abs(bus.amount) for bus in dropped)
    return Opf(case, formulation, OpfProblem(model), dropped, network is not whole)


def assemble(
    case: Case, network: Network, start: OperatingPoint, formulation: Formulation
) -> Model:
    model = Model(network, start)
    model.case = case
    for piece in (
        *formulation.network_pieces,
        OBJECTIVES[formulation.objective],
        device_reluctance,
    ):
        piece(model)
    if formulation.pieces:
        add_custom_pieces(model, formulation.pieces)
    return model


def _cost_table(case: Case, otherwise: str = "a gencost table") -> str:
    from_raw = case.origin and case.origin.path.lower().endswith(".raw")
    return f"{case.name}_costs.csv beside it" if from_raw else otherwise


def _same_rows(first: Network, second: Network) -> bool:
    kinds = ("buses", "generators", "branches")
    return all(np.array_equal(getattr(first, k).rows, getattr(second, k).rows) for k in kinds)


def _start(network: Network, formulation: Formulation) -> OperatingPoint:
    start = smooth_start(network)
    buses, units = network.buses, network.generators
    if formulation.start == "case":
        vm = np.where(buses.vm > 0, buses.vm, 1.0)
        start = start._replace(vm=vm, va=buses.va, pg=units.pg, qg=units.qg)
    elif formulation.start == "powerflow" and formulation.model == "ac":
        flow = newton_power_flow(network)
        if flow.status.success:
            start = OperatingPoint(*flow.state[: len(start)])
    return start
