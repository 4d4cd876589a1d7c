"""The elastic problem: pass as few limits as possible, and shed as little load."""

import numpy as np

from powerflow_models.diagnosis.findings import relax
from powerflow_models.diagnosis.plain_causes import switch_offs
from powerflow_models.formulation import Opf, assemble
from powerflow_models.model import Rows
from powerflow_models.per_unit import build_network
from powerflow_models.pieces.soft_limits import soft_limits
from powerflow_models.problem import OpfProblem
from powerflow_models.start import smooth_start

# For one p.u. or radian. The sum of sizes leaves most slacks at zero. Limits of the network are
# cheapest, so that the one at fault is named; a unit is asked to pass its limits last.
_WEIGHTS = {
    "flow": 1.0,
    "constraints": 1.0,
    "angle": 5.0,
    "voltage": 5.0,
    "load": 10.0,
    "generation": 20.0,
}


def elastic_opf(opf: Opf) -> Opf:
    case, formulation = opf.case, opf.formulation
    network = build_network(case, dc_lines=formulation.dc_lines, costs=False)
    # A custom piece may feed such an island, or refer to its buses.
    dropped = () if formulation.pieces else switch_offs(network)
    if dropped:
        network = build_network(relax(case, dropped), dc_lines=formulation.dc_lines, costs=False)
    model = assemble(case, network, smooth_start(network), formulation, objective=())
    model.cost = Rows(np.zeros(1))
    soft_limits(model, _WEIGHTS)
    return Opf(case, formulation, OpfProblem(model), dropped)
