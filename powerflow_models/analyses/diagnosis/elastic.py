"""The elastic problem: violate as few limits as possible, and shed as little load."""

from copy import copy
from dataclasses import replace

import numpy as np

from nlpipm.arrays import largest
from powerflow_models.model.builder import Rows
from powerflow_models.model.formulation import Opf, assemble
from powerflow_models.model.nlp import OpfProblem
from powerflow_models.model.pieces.objectives import pull
from powerflow_models.model.pieces.soft_limits import per_unit_prices, soft_limits
from powerflow_models.model.smooth_start import smooth_start
from powerflow_models.network.elements import Network, Vector
from powerflow_models.network.relaxations import relax
from powerflow_models.network.supply import switch_offs

# For one p.u. or radian. The sum of sizes leaves most slacks at zero. Limits of the network are
# cheapest, so that the one at fault is named; a unit is asked to violate its limits last.
_WEIGHTS = {
    "flow": 1.0,
    "constraints": 1.0,
    "references": 1.0,
    "dc_lines": 2.0,
    "angle": 5.0,
    "voltage": 5.0,
    "load": 10.0,
    "generation": 20.0,
}
_LARGE_LOAD = 10.0  # p.u.
"""Where the typical load is larger, as on a tiny base, voltages and angles weigh that much more.
Otherwise they would be nearly free beside the powers, and the solve would swing them wildly."""
_ALREADY_SOFT = 0.01
"""The weight of a kind that the user lets violate, which is thus no cause of infeasibility."""

_PULLS = {"pg": 1e-4, "qg": 1e-4, "vm": 1e-2}
"""A slight pull towards a centre. Without it most of the dispatch is undetermined, and the solve
wanders among equally good points."""
_ROOM = 1e-4  # p.u.
_PENALTY = 1e3  # times the steepest cost


def elastic_opf(opf: Opf, *, with_room: bool = False) -> Opf:
    """`with_room` asks for a point that is a little inside the limits it does not violate."""
    case, formulation = opf.case, opf.formulation
    network = formulation.network(case, costs=False)
    # A custom piece may feed such an island, or refer to its buses.
    dropped = () if formulation.pieces else switch_offs(network)
    if dropped:
        network = formulation.network(relax(case, dropped), costs=False)
    if with_room:
        network = _tightened(network)
    unforced = replace(network.buses, references=network.buses.first_references)
    start = smooth_start(replace(network, buses=unforced))
    model = assemble(case, network, start, formulation)
    model.cost = Rows(np.zeros(1))
    soft_limits(model, _weights(network) | dict.fromkeys(formulation.prices, _ALREADY_SOFT))
    return Opf(case, formulation, OpfProblem(model), dropped)


def pulled_towards(centre: Vector, elastic: OpfProblem) -> OpfProblem:
    model = copy(elastic.model)
    model.cost = replace(model.cost, terms=[])
    for name, weight in _PULLS.items():
        model.cost.add_term(pull(model.indices(name), centre, 0.5 * weight))
    return OpfProblem(model)


def penalised_opf(opf: Opf) -> OpfProblem:
    """The real problem, but a branch may violate its limits at a price above any saving."""
    network = opf.problem.model.network
    model = assemble(opf.case, network, opf.problem.model.start, opf.formulation)
    price = _PENALTY * max(largest(opf.problem.derivatives(opf.problem.x0)[0]), 1.0)
    own = per_unit_prices(opf.formulation.prices, network.base_mva)
    soft_limits(model, dict.fromkeys(("flow", "angle"), price) | own)
    return OpfProblem(model)


def _weights(network: Network) -> dict[str, float]:
    loads = np.sort(np.abs(network.buses.load[network.buses.load != 0]))
    factor = max(loads[len(loads) // 2] / _LARGE_LOAD, 1.0) if len(loads) else 1.0
    return _WEIGHTS | {kind: factor * _WEIGHTS[kind] for kind in ("references", "angle", "voltage")}


def _tightened(network: Network) -> Network:
    buses, units, branches = network.buses, network.generators, network.branches
    unit_room = np.where(units.is_load, 0.0, _ROOM)
    vm_min, vm_max = _narrowed(buses.vm_min, buses.vm_max)
    p_min, p_max = _narrowed(units.p_min, units.p_max, unit_room)
    q_min, q_max = _narrowed(units.q_min, units.q_max, unit_room)
    curve = units.capability.copy()
    curve[:, 2::2], curve[:, 3::2] = _narrowed(curve[:, 2::2], curve[:, 3::2])
    angle_min, angle_max = _narrowed(branches.angle_min, branches.angle_max)
    _, rating = _narrowed(np.zeros(len(branches)), branches.rating)
    return replace(
        network,
        buses=replace(buses, vm_min=vm_min, vm_max=vm_max),
        generators=replace(
            units, p_min=p_min, p_max=p_max, q_min=q_min, q_max=q_max, capability=curve
        ),
        branches=replace(branches, rating=rating, angle_min=angle_min, angle_max=angle_max),
    )


def _narrowed(lower: Vector, upper: Vector, room: Vector | float = _ROOM) -> tuple[Vector, Vector]:
    step = np.minimum(room, 0.01 * (upper - lower))
    return lower + step, upper - step
