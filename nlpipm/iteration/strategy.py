"""The ways in which the main loop can be run."""

import math
from typing import NamedTuple


class Strategy(NamedTuple):
    finds_root: bool = False
    """Take Newton steps on the equalities alone, with no barrier."""
    uses_correctors: bool = True
    """Take the engine's directions, and not plain Newton ones."""
    is_monotone: bool = False
    """Lower the barrier parameter only once its own problem is solved."""
    boundary_fraction: float = 1.0
    """A cap on the option of that name, while the error is large."""
    filter_ceiling: float = 1e4
    """The most infeasibility that a step may reach, relative to that of the start."""
    rescue_shifts: tuple[float, ...] = ()
    """Where no step is found, these give ever shorter and more gradient-like ones."""
    patience: int = 60
    """The iterations without progress after which the attempt fails."""
    halving_patience: float = math.inf
    """The iterations that may pass without halving the error, before the loop counts as stuck."""
    restorations: int = 20
    """More would rescue a rare solve, and delay the next attempt on every hopeless one."""


STANDARD = Strategy(filter_ceiling=100.0)
"""The first cold attempt. Its ceiling is low, as each new barrier parameter empties the filter."""
CAUTIOUS = Strategy(uses_correctors=False, is_monotone=True, filter_ceiling=1.0, patience=180)
"""Long steps can end in a dead end that short ones avoid."""
WARM = Strategy(boundary_fraction=0.99, halving_patience=8, restorations=0)
"""Its gap is small, which would allow steps so near the bounds that no limit could be left."""
NEWTON = Strategy(finds_root=True, halving_patience=12, restorations=2)
RECHECK = Strategy(halving_patience=20, restorations=0)
"""For a solution that meets the user's own limits, but whose scales are in doubt."""
