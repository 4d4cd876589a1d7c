"""Gondzio's centrality corrector (eqs. 22 to 24), shared by MCC and WMCC."""

from nlpipm.engines.newton_system import NewtonSystem
from nlpipm.evaluation.iterate import Direction
from nlpipm.kernels import vector_kernels as kernels

LONG_ENOUGH = 0.99
"""Past this step length, another corrector cannot gain enough to pay for its solve."""


def centrality_corrector(
    system: NewtonSystem, direction: Direction, barrier: float, primal: float, dual: float
) -> Direction:
    """Pulls the products that steps of these lengths would give into a box around `barrier`."""
    products = system.products_after(direction, primal, dual)
    low, high = barrier * system.options.centrality_min, barrier * system.options.centrality_max
    # Large products block nothing, so they must not dominate the right-hand side.
    return system.corrector(kernels.centrality_change(products, low, high))
