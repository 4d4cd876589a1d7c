"""Every option of a solve, checked once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, ClassVar

from nlpipm.arrays import Vector
from nlpipm.backends.choice import BACKENDS
from nlpipm.backends.contract import Backend
from nlpipm.result import Iteration

METHODS = ("pd", "pc", "mcc", "wmcc")
_LEAST_COUNTS = {"max_iterations": 0, "threads": 1, "max_correctors": 0}
_FRACTIONS = "initial_centring", "boundary_fraction", "centrality_min", "min_step_gain"
_RANGES = dict.fromkeys((*_FRACTIONS, "paper_feasibility", "paper_optimality"), (0, 1)) | {
    "centrality_max": (1, math.inf)
}
"""Any other number must be positive."""


class _Default(int):
    """A number that the user did not give."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword arguments of `solve`. The paper's symbols are in brackets."""

    CHOICES: ClassVar[dict[str, tuple[str, ...]]] = {
        "method": METHODS,
        "backend": BACKENDS,
        "stop": ("kkt", "paper"),
    }
    """The names that these options take."""

    method: str | Callable[[Any], Any] = "wmcc"
    """One of the four engines by name, or a function of your own."""
    backend: str | Callable[[], Backend] | None = None
    """A back end by name, or a factory. By default the matrix's structure decides."""
    tolerance: float = 1e-8
    """The limit on each residual of the KKT test."""
    feasibility_tolerance: float = math.inf
    """A limit on the violation in the problem's own units, as Ipopt's `constr_viol_tol`. With one,
    `tolerance` applies to the scaled rows alone."""
    stationarity_tolerance: float = math.inf
    """The same on the dual residual, as Ipopt's `dual_inf_tol`."""
    complementarity_tolerance: float = math.inf
    """The same on the product of each slack and its multiplier, as Ipopt's `compl_inf_tol`."""
    stop: str = "kkt"
    """The stopping rule: the KKT test, or the paper's eq. 11."""
    max_iterations: int = _Default(500)
    time_limit: float = math.inf
    """In seconds; checked between iterations."""
    threads: int = 1
    """Threads of PARDISO. More than one pays only on very large problems and idle cores."""
    log: bool = False
    """Print a line an iteration on standard error."""
    callback: Callable[[Iteration, Vector], bool | None] | None = None
    """Called after each iteration with its record and x; returning True stops the solve. The record
    holds the multipliers, unless the function's attribute `wants_multipliers` is false."""

    initial_barrier: float = 0.1
    """[mu0] The first complementarity products, with the objective scaled to a unit gradient."""
    initial_centring: float = 0.2
    """[sigma0] PD's first centring factor, and the cap on Mehrotra's."""
    initial_slack: float = 0.1
    """[tau] The smallest slack at the start."""
    boundary_fraction: float = 0.99995
    """[gamma] The most of the way to the boundary that a step may go."""
    max_correctors: int = 5
    """[M] Centrality correctors an iteration, at most."""
    centrality_min: float = 0.1
    """[beta min] Products below this multiple of the barrier parameter are corrected."""
    centrality_max: float = 10.0
    """[beta max] Products above this multiple of the barrier parameter are corrected."""
    min_step_gain: float = 0.1
    """[phi] The share of the hoped-for gain in step length that earns MCC another corrector."""
    paper_feasibility: float = 1e-4
    """[epsilon1] Eq. 11's limit on the primal and dual residuals."""
    paper_optimality: float = 1e-6
    """[epsilon2] Eq. 11's limit on the gap and the change in the objective."""

    @property
    def has_default_limit(self) -> bool:
        """Whether `max_iterations` was left out. A limit that was given binds follow-up solves."""
        return isinstance(self.max_iterations, _Default)

    def __post_init__(self) -> None:
        for name, default in _DEFAULTS.items():
            value = getattr(self, name)
            if value is not default and (wanted := self._fault(name, value)):
                raise ValueError(f"{name} must be {wanted}, not {value!r}")

    def _fault(self, name: str, value: Any) -> str | None:
        """What the option must be, if this value is not that."""
        if name in self.CHOICES:
            is_right = (callable(value) and name != "stop") or value in self.CHOICES[name]
            return None if is_right else f"one of {', '.join(self.CHOICES[name])}"
        if name in _LEAST_COUNTS:
            is_whole = isinstance(value, int | Integral) and not isinstance(value, bool)
            least = _LEAST_COUNTS[name]
            return None if is_whole and value >= least else f"a whole number of at least {least}"
        if name in ("log", "callback"):
            return None if name == "log" or callable(value) else "a function"
        low, high = _RANGES.get(name, (0, math.inf))
        if isinstance(value, float | Real) and (
            low < float(value) < high
            or value == _DEFAULTS[name]
            or (name, value) == ("time_limit", 0)
        ):
            return None
        return f"a number above {low}" if high == math.inf else f"a number between {low} and {high}"


_DEFAULTS = {field.name: field.default for field in fields(Options)}


def parse_options(given: dict[str, Any]) -> Options:
    """Build the options from keyword arguments, in which `None` asks for the default."""
    for name in given.keys() - _DEFAULTS.keys():
        from difflib import get_close_matches

        hint = "".join(
            f"; did you mean {close!r}?" for close in get_close_matches(name, _DEFAULTS, 1)
        )
        raise TypeError(f"unknown option {name!r}{hint}")
    return Options(**{name: value for name, value in given.items() if value is not None})
