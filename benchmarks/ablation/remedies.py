"""Each remedy, as a patch that switches it off. A patch whose target is gone raises an error."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any
from unittest.mock import patch

import numpy as np

from nlpipm.engines.newton_system import Proposal
from nlpipm.evaluation.scaling import variables
from nlpipm.iteration import progress, stepper
from nlpipm.kkt.regularisation import Regulariser
from nlpipm.kkt.shifts import Shifts
from nlpipm.phases import attempts, restoration
from nlpipm.phases.attempt import Attempt
from nlpipm.phases.attempts import Attempts
from nlpipm.safeguards.line_search import LineSearch
from nlpipm.safeguards.relaxation import Relaxation

Switch = Callable[[], AbstractContextManager[Any]]


def _replaced(owner: Any, name: str, value: Any) -> Switch:
    return partial(patch.object, owner, name, value)


def _wrapped(owner: type, name: str, wrapper: Callable[..., Any]) -> Switch:
    """`wrapper` gets the original method, and then its arguments."""

    def switch() -> AbstractContextManager[Any]:
        original = getattr(owner, name)
        return patch.object(owner, name, lambda *arguments: wrapper(original, *arguments))

    return switch


def _nothing(*_: Any) -> None:
    return None


def _first_only(original: Callable[..., Iterator[Attempt]], *arguments: Any) -> Iterator[Attempt]:
    return islice(original(*arguments), 1)


def _with_the_whole_hessian(original: Callable[..., Any], *arguments: Any) -> Any:
    return original(*arguments[:4])  # The stand-in comes after these.


def _with_correctors_kept(original: Callable[..., Any], self: Any, kkt: Any, *others: Any) -> Any:
    """With empty `predictor_steps`, the stepper leaves a direction alone, and the line search
    still takes it for a corrected one."""
    proposal = original(self, kkt, *others)
    if isinstance(proposal, Proposal) and proposal.predictor_steps and kkt.shifts.primal:
        no_steps: Any = ()
        return replace(proposal, predictor_steps=no_steps)
    return proposal


REMEDIES: dict[str, Switch] = {
    "Newton's method for square systems": _replaced(attempts, "is_square", _nothing),
    "Inferred variable scales": _replaced(attempts, "first_sizes", lambda p, _: np.ones(p.size)),
    "Trace rule": _replaced(variables, "TRACE", 0.0),
    "Cautious attempt": _wrapped(Attempts, "_cold_attempts", _first_only),
    "Rescaling": _replaced(attempts, "MAX_RESCALINGS", 0),
    "Second-order check": _replaced(attempts, "lower_point", _nothing),
    "Negative curvature in a step": _replaced(stepper, "negative_curvature", _nothing),
    "Stand-in Hessian in the opening": _wrapped(Regulariser, "solve", _with_the_whole_hessian),
    "Relative shift": _replaced(Shifts, "on_hessian", lambda self, x: self.primal),
    "Plain step after a shift": _wrapped(Regulariser, "solve", _with_correctors_kept),
    "Lagrangian test of a step": _replaced(LineSearch, "_is_bought", _nothing),
    "Constraint relaxation": _replaced(
        Relaxation, "residuals", lambda self, point: (point.g, point.slack_residual)
    ),
    "Refit of runaway multipliers": _replaced(progress, "without_runaway_multipliers", _nothing),
    "Rescue shifts in restoration": _replaced(restoration, "RESCUE_SHIFTS", ()),
}
