"""Choose between charging and discharging, where a solution does both to waste energy.

That pays at a price of zero or less. The exact choice is an integer program over the network, so
these are good guesses, each of which is then solved exactly.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from powerflow_models.model.schedule.horizon import Horizon
from powerflow_models.model.schedule.ties import CHARGES, DISCHARGES
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.network.storage import Storage

_MOST_NODES = 200
"""Of one unit's integer program. More seldom find a better plan; they prove that there is none."""


def waste(units: Storage, charge: Vector, discharge: Vector) -> Vector:
    """The power that is lost by doing both at once."""
    return np.minimum(charge, discharge) * (
        1 / units.discharge_efficiency - units.charge_efficiency
    )


def guesses(
    horizon: Horizon, charge: Vector, discharge: Vector, prices: Vector
) -> Iterator[Indices]:
    """Directions by [period, unit], from the powers and prices of a solution that wastes energy."""
    units = horizon.storage
    by_energy = np.where(units.gain(charge, discharge) >= 0, CHARGES, DISCHARGES)
    yield by_energy  # keeps the stored energy as it is, and costs nothing at a price of zero
    by_price = by_energy.copy()
    for unit in np.flatnonzero((prices < 0).any(axis=0) & (units.energy > 0)).tolist():
        by_price[:, unit] = _best_at_fixed_prices(horizon, unit, prices[:, unit])
    yield by_price
    yield np.where(charge >= discharge, CHARGES, DISCHARGES)  # keeps the network's state


def _best_at_fixed_prices(horizon: Horizon, unit: int, prices: Vector) -> Indices:
    """The variables are charge, discharge, energy and whether to charge, each for every period."""
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import, and seldom needed

    units, hours, count = horizon.storage, horizon.hours, len(horizon)
    most_in, most_out = units.charge_power[unit], units.discharge_power[unit]
    one, span, none = sparse.eye_array(count), sparse.diags_array(hours), np.zeros(count)
    gain, drain = span * units.charge_efficiency[unit], span / units.discharge_efficiency[unit]
    matrix = sparse.block_array(
        [
            [-gain, drain, one - sparse.eye_array(count, k=-1), None],
            [one, None, None, -most_in * one],
            [None, one, None, most_out * one],
        ]
    )
    carried = np.concatenate([[horizon.energy_before[unit]], none[1:]])
    lower = np.zeros((4, count))
    lower[2, -1] = horizon.energy_after[unit]
    found = milp(
        np.concatenate([hours * prices, -hours * prices, none, none]),
        integrality=np.concatenate([none, none, none, prices < 0]),
        bounds=Bounds(lower.ravel(), np.repeat([most_in, most_out, units.energy[unit], 1], count)),
        constraints=LinearConstraint(
            matrix,
            np.concatenate([carried, np.full(2 * count, -np.inf)]),
            np.concatenate([carried, none, none + most_out]),
        ),
        options={"node_limit": _MOST_NODES},
    )
    charge, discharge = np.zeros((2, count)) if found.x is None else found.x.reshape(4, -1)[:2]
    return np.where(charge >= discharge, CHARGES, DISCHARGES)
