"""An interior-point solver for min f(x) subject to g(x) = 0, h(x) <= 0 and bounds."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nlpipm.backends.contract import Backend, Factorisation
from nlpipm.engines.newton_system import NewtonSystem, Proposal
from nlpipm.evaluation.iterate import Direction
from nlpipm.kkt.sensitivity import Sensitivity
from nlpipm.options import Options
from nlpipm.problem import Pattern, Problem, Start, Structure, StructuredProblem
from nlpipm.result import Correction, Iteration, Result, Status
from nlpipm.solver import Solver, solve

if TYPE_CHECKING:
    from nlpipm.checking import check_derivatives, kkt_residuals
    from nlpipm.interfaces.quadratic import solve_lp, solve_qp
    from nlpipm.interfaces.scipy.method import scipy_method

# Loaded on first use, so that a plain solve starts quickly.
_LAZY: dict[str, str] = {
    "check_derivatives": "nlpipm.checking",
    "kkt_residuals": "nlpipm.checking",
    "scipy_method": "nlpipm.interfaces.scipy.method",
    "solve_lp": "nlpipm.interfaces.quadratic",
    "solve_qp": "nlpipm.interfaces.quadratic",
}

__all__ = [
    "Backend",
    "Correction",
    "Direction",
    "Factorisation",
    "Iteration",
    "NewtonSystem",
    "Options",
    "Pattern",
    "Problem",
    "Proposal",
    "Result",
    "Sensitivity",
    "Solver",
    "Start",
    "Status",
    "Structure",
    "StructuredProblem",
    "check_derivatives",
    "kkt_residuals",
    "scipy_method",
    "solve",
    "solve_lp",
    "solve_qp",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'nlpipm' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)
