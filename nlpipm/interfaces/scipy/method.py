"""Run a solve for `scipy.optimize.minimize`, and answer in its terms."""

import inspect
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from nlpipm.arrays import Vector
from nlpipm.interfaces.scipy.functions import with_arguments
from nlpipm.interfaces.scipy.options import ScipyOptions
from nlpipm.interfaces.scipy.problem import Translation
from nlpipm.result import Iteration, Status
from nlpipm.solver import solve

# 0 to 4 mean what they do in `linprog`, and 99 what it does in `minimize`.
_STATUS_CODES = {
    Status.OPTIMAL: 0,
    Status.ACCEPTABLE: 0,
    Status.ITERATION_LIMIT: 1,
    Status.TIME_LIMIT: 1,
    Status.INFEASIBLE: 2,
    Status.UNBOUNDED: 3,
    Status.NUMERICAL_FAILURE: 4,
    Status.STOPPED: 99,
}


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Pass this as `method` to `scipy.optimize.minimize` in place of SLSQP or trust-constr.

    `options` are theirs or those of `nlpipm.solve`. Beside SciPy's usual fields the result has
    `v` signed as in trust-constr, `multipliers` signed as in SLSQP, `approximated`, and
    `solver_status`, the engine's own `Status`.
    """
    began, chosen = time.perf_counter(), ScipyOptions(options)
    functions = with_arguments(args, None, fun, jac, hess, hessp)
    translation = Translation(functions, x0, bounds, constraints, chosen.steps)
    problem = replace(translation.problem, x_scale=chosen.x_scale)
    notify = engine_callback(callback, translation) if callback else None

    def is_spent() -> bool:
        return translation.objective.calls["fun"] >= chosen.most_evaluations

    def should_stop(iteration: Iteration, x: Vector) -> bool:
        return (notify is not None and notify(iteration, x)) or is_spent()

    result = solve(problem, callback=should_stop, **chosen.engine)
    if result.status is Status.STOPPED and is_spent():
        message = "Reached the limit on evaluations of the objective."
        result = replace(result, status=Status.ITERATION_LIMIT, message=message)
    if chosen.verbosity > 0:
        print(
            f"{result.message}\nObjective {result.objective:.10g}, {result.iterations} iterations"
        )
    return OptimizeResult(
        translation.state(result.x, result.objective, result.iterations, result),
        success=result.success,
        status=_STATUS_CODES[result.status],
        solver_status=result.status,
        message=result.message,
        method=result.method,
        execution_time=time.perf_counter() - began,
        multipliers=np.concatenate([-result.lam, result.pi]),
        approximated=translation.approximated,
    )


# `shgo` takes every method for a string; this is its key for one that accepts all arguments.
scipy_method.lower = lambda: "_custom"  # type: ignore[attr-defined]


def engine_callback(
    callback: Callable[..., Any], translation: Translation
) -> Callable[[Iteration, Vector], bool]:
    """Serve `callback(intermediate_result)`, `callback(xk)` and `callback(xk, state)`."""
    try:
        parameters = inspect.signature(callback).parameters
    except ValueError:  # some built-ins have no signature
        parameters = inspect.Signature().parameters
    positional = [p for p in parameters.values() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    takes_state = len(positional) > 1 and (
        positional[1].default is inspect.Parameter.empty or positional[1].name == "state"
    )

    def state(iteration: Iteration, x: Vector) -> OptimizeResult:
        found = translation.state(x, iteration.objective, iteration.number, iteration.multipliers)
        return OptimizeResult(found, barrier_parameter=iteration.barrier)

    def notify(iteration: Iteration, x: Vector) -> bool:
        try:
            if set(parameters) == {"intermediate_result"}:
                return _is_true(callback(intermediate_result=state(iteration, x)))
            if takes_state:
                return bool(callback(x.copy(), state(iteration, x)))
            callback(x.copy())
        except StopIteration:
            return True
        return False

    return notify


def _is_true(answer: Any) -> bool:
    """SLSQP ignores what a callback returns, so one that returns a number must not stop it."""
    return isinstance(answer, bool | np.bool_) and bool(answer)
