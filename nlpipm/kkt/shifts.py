"""Everything that is added to the diagonal of the KKT matrix."""

from typing import NamedTuple

import numpy as np

from nlpipm.arrays import Vector


class Shifts(NamedTuple):
    """`Regulariser` chooses those of a step. Three are always present, to keep pivots from zero."""

    primal: float = 0.0
    """Added to the Hessian's diagonal to correct the inertia: Ipopt's delta_w. See `on_hessian`."""
    dual: float = 0.0
    """Taken from the equalities' diagonal, for dependent rows: Ipopt's delta_c."""
    inequality: float = 1e-8
    """The same for inequalities. It caps a weight z/s, whose round-off would swamp the Hessian."""
    eliminated: float = 1e-9
    """Added for a variable that is eliminated before the factorisation, without pivoting."""
    stranded: float = 1e-8
    """Taken for the rows of a block that has more equalities than variables. Less costs digits,
    and more slows the fall of those rows' residuals."""
    is_relative: bool = True

    def on_hessian(self, x: Vector) -> Vector | float:
        """A shift limits the step as a trust region would. A relative one limits each variable's
        step in proportion to its value, so that one which has grown does not creep."""
        if not (self.primal and self.is_relative):
            return self.primal
        return self.primal / np.abs(x).clip(1.0, 1e3) ** 2
