"""Gondzio's centrality corrector (eqs. 22 to 24), shared by MCC and WMCC."""

import numpy as np

from nlpipm.engines.newton_system import NewtonSystem
from nlpipm.evaluation.iterate import Direction

LONG_ENOUGH = 0.99
"""Past this step length, another corrector cannot gain enough to pay for its solve."""


def centrality_corrector(
    system: NewtonSystem, direction: Direction, barrier: float, primal: float, dual: float
) -> Direction:
    """Pulls the products that steps of these lengths would give into a box around `barrier`."""
    products = system.products_after(direction, primal, dual)
    low, high = barrier * system.options.centrality_min, barrier * system.options.centrality_max
    change = np.minimum(np.maximum(products, low), high)
    change -= products
    # Large products block nothing, so they must not dominate the right-hand side.
    return system.corrector(np.maximum(change, -high, out=change))
