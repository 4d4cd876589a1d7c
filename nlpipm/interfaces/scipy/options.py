"""The options of SciPy's methods, as the engine's."""

import math
import warnings
from typing import Any

from scipy.optimize import OptimizeWarning

# Later names win, as a method's own option overrides `tol` in SciPy.
_TOLERANCES = ("tol", "ftol", "gtol")
_WITHOUT_MEANING = (
    "accuracy adaptive barrier_tol c1 c2 catol direc eta f_target factorization_method fatol "
    "feasibility_tol final_tr_radius hess_inv0 inexact initial_barrier_parameter "
    "initial_barrier_tolerance initial_constr_penalty initial_simplex initial_tr_radius "
    "initial_trust_radius max_trust_radius maxCGit maxcor maxls mesg_num minfev norm offset "
    "rescale return_all rhobeg scale sparse_jacobian stepmx subproblem_maxiter workers xatol "
    "xrtol xtol"
)


class ScipyOptions:
    """`None` asks for the default. A name that no method of SciPy knows goes on to the engine,
    which rejects a misspelt one."""

    def __init__(self, options: dict[str, Any]) -> None:
        given = {name: value for name, value in options.items() if value is not None}
        if ignored := [name for name in _WITHOUT_MEANING.split() if name in given]:
            message = f"Options that nlpipm has no use for: {', '.join(ignored)}"
            warnings.warn(message, OptimizeWarning, stacklevel=4)
            given = {name: value for name, value in given.items() if name not in ignored}
        disp, iprint = given.pop("disp", False), given.pop("iprint", 1)
        self.verbosity = max(given.pop("verbose", 0), iprint if disp else 0)
        self.most_evaluations = min(given.pop(name, math.inf) for name in ("maxfun", "maxfev"))
        self.x_scale = given.pop("x_scale", None)
        self.steps = {
            "step": given.pop("eps", None),
            "relative_step": given.pop("finite_diff_rel_step", None),
        }
        self.engine: dict[str, Any] = {"log": self.verbosity > 1}
        for name in _TOLERANCES:
            if tolerance := given.pop(name, 0):  # in SciPy, 0 turns that one test off
                self.engine["tolerance"] = tolerance
        if (most := given.pop("maxiter", None)) is not None:
            self.engine["max_iterations"] = int(min(most, 2**62))
        self.engine |= given
