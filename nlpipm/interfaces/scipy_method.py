"""The engine as a method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from nlpipm.arrays import Vector
from nlpipm.interfaces.scipy_problem import Translation
from nlpipm.result import Iteration, Result, Status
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
# Later names win, as a method's own option overrides `tol` in SciPy.
_RENAMED = {
    "tol": "tolerance",
    "ftol": "tolerance",
    "gtol": "tolerance",
    "maxiter": "max_iterations",
}
_WITHOUT_MEANING = (
    "barrier_tol",
    "eps",
    "factorization_method",
    "finite_diff_rel_step",
    "initial_barrier_parameter",
    "initial_barrier_tolerance",
    "initial_constr_penalty",
    "initial_tr_radius",
    "sparse_jacobian",
    "workers",
    "xtol",
)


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
    disp = options.pop("disp", False)
    verbosity = max(options.pop("verbose", 0), options.pop("iprint", 1) if disp else 0)
    settings: dict[str, Any] = {"log": verbosity > 1} | _engine_options(options)
    translation = Translation(fun, x0, args, jac, hess, hessp, bounds, constraints)
    if callback is not None:
        settings["callback"] = _engine_callback(callback, translation)
    result = solve(translation.problem, **settings)
    if verbosity:
        print(
            f"{result.message}\nObjective {result.objective:.10g}, {result.iterations} iterations"
        )
    return _scipy_result(result, translation)


def _engine_options(options: dict[str, Any]) -> dict[str, Any]:
    """Names that SciPy does not know either go on to the engine, which rejects misspelt ones."""
    if ignored := [name for name in _WITHOUT_MEANING if options.pop(name, None) is not None]:
        message = f"Options that nlpipm has no use for: {', '.join(ignored)}"
        warnings.warn(message, OptimizeWarning, stacklevel=4)
    renamed = {}
    for theirs, ours in _RENAMED.items():
        if (value := options.pop(theirs, None)) is not None:
            whole = theirs == "maxiter" and isinstance(value, float) and value.is_integer()
            renamed[ours] = int(value) if whole else value
    return renamed | options


def _engine_callback(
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
        return OptimizeResult(
            x=x.copy(),
            fun=iteration.objective,
            nit=iteration.number,
            niter=iteration.number,
            nfev=translation.objective.calls["fun"],
            optimality=iteration.dual_residual,
            constr_violation=translation.violation(x),
            barrier_parameter=iteration.barrier,
        )

    def notify(iteration: Iteration, x: Vector) -> bool:
        try:
            if set(parameters) == {"intermediate_result"}:
                callback(intermediate_result=state(iteration, x))
            elif takes_state:
                return bool(callback(x.copy(), state(iteration, x)))
            else:
                callback(x.copy())
        except StopIteration:
            return True
        return False

    return notify


def _scipy_result(result: Result, translation: Translation) -> OptimizeResult:
    gradient, calls = translation.objective.gradient(result.x), translation.objective.calls
    return OptimizeResult(
        x=result.x,
        fun=result.objective,
        jac=gradient,
        success=result.success,
        status=_STATUS_CODES[result.status],
        solver_status=result.status,
        message=result.message,
        nit=result.iterations,
        niter=result.iterations,
        nfev=calls["fun"],
        njev=calls["jac"],
        nhev=calls["hess"],
        optimality=translation.optimality(result, gradient),
        constr_violation=translation.violation(result.x),
        v=translation.multipliers(result),
        multipliers=np.concatenate([-result.lam, result.pi]),
        approximated=translation.approximated,
    )
