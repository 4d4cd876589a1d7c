"""Each nodal price as the sum of energy, losses and congestion.

At an optimum, no shift of an angle pays: with the balances P and Q and their prices,

    (dP/dva)' lmp + (dQ/dva)' lmp_q + (what the binding limits pull) = 0.

Without the last term, these equations give the prices that losses alone would make, from that of
the reference. The rest is congestion: each limit's shadow price times its shift factor.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse

from powerflow_models.flow_solvers.circuit import circuit_of
from powerflow_models.flow_solvers.factors import Inverse
from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Network, State, Vector
from powerflow_models.results.equipment_tables import Columns

PARTS = ("lmp_energy", "lmp_loss", "lmp_congestion")


def price_parts(network: Network, state: State, active: Vector, reactive: Vector) -> Columns:
    """`active` and `reactive` are the multipliers of the balances."""
    energy = active[network.buses.first_references][network.buses.island]
    uncongested = energy
    if not is_dc(network):
        uncongested = np.full(len(energy), np.nan)
        with suppress(RuntimeError), np.errstate(all="ignore"):  # a failed solve ends anywhere
            uncongested = _with_losses(network, state, energy, reactive)
    return dict(zip(PARTS, (energy, uncongested - energy, active - uncongested), strict=True))


def _with_losses(network: Network, state: State, energy: Vector, reactive: Vector) -> Vector:
    circuit, size = circuit_of(network), 2 * len(energy)
    slopes = circuit.derivatives(state.va, state.vm)
    by_angle = sparse.csc_array((slopes, circuit.pattern()), (size, size))[:, 0::2]
    by_p, by_q = by_angle[0::2], by_angle[1::2]
    others = np.setdiff1d(np.arange(len(energy)), network.buses.first_references)
    prices = energy.copy()
    if len(others):
        pull = (energy @ by_p + reactive @ by_q)[others]
        prices[others] -= Inverse(by_p[others][:, others]).solve(pull, "T")
    return prices
