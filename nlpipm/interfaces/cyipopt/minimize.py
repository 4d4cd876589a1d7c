"""cyipopt's `minimize_ipopt`, over the translation of SciPy's arguments."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, OptimizeResult, minimize

from nlpipm.arrays import Vector
from nlpipm.evaluation.memo import remember_last
from nlpipm.evaluation.scaled_problem import BadStart
from nlpipm.interfaces.cyipopt.problem import info_of
from nlpipm.interfaces.ipopt_form.endings import INVALID_NUMBER
from nlpipm.interfaces.ipopt_form.model import Duals
from nlpipm.interfaces.ipopt_form.options import IpoptOptions
from nlpipm.interfaces.ipopt_form.session import Answer, Point, summary
from nlpipm.interfaces.scipy.constraints import listed
from nlpipm.interfaces.scipy.functions import with_arguments
from nlpipm.interfaces.scipy.method import engine_callback
from nlpipm.interfaces.scipy.problem import Translation
from nlpipm.result import Multipliers, Result
from nlpipm.solver import solve

_RENAMED = {"disp": "print_level", "maxiter": "max_iter"}


def minimize_ipopt(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    kwargs: dict[str, Any] | None = None,
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[Any, Any] | None = None,
) -> OptimizeResult:
    """As `scipy.optimize.minimize`, with Ipopt's options and statuses, and `info`.

    A constraint's dict may also have "hess" and "kwargs". A `method` is handed to SciPy.
    """
    args = args if isinstance(args, tuple) else (args,)
    fun, jac, hess, hessp = _bound(args, kwargs, fun, jac, hess, hessp)
    constraints = [_as_scipy_s(constraint) for constraint in listed(constraints)]
    if not isinstance(bounds, Bounds) and np.shape(bounds) == (2,):
        bounds = [bounds] * np.size(x0)
    if method is not None:
        return minimize(
            fun, x0, (), method, jac, hess, hessp, bounds, constraints, tol, callback, options
        )
    given = {k.decode() if isinstance(k, bytes) else k: v for k, v in (options or {}).items()}
    steps = {"step": given.pop("eps", None)}
    given = {_RENAMED.get(name, name): value for name, value in given.items()}
    chosen = IpoptOptions(({} if tol is None else {"tol": tol}) | given)
    if not chosen.exact_hessian:
        hess = hessp = None
    if (factor := chosen.objective_factor) != 1:
        fun, jac, hess, hessp = (_times(factor, function) for function in (fun, jac, hess, hessp))
    translation = Translation([fun, jac, _mirrored(hess), hessp], x0, bounds, constraints, steps)
    notify = engine_callback(callback, translation) if callback else None
    answer = _answer(translation, notify, chosen)
    if chosen.print_level:
        print(summary(answer))
    info, calls = info_of(answer), translation.objective.calls
    return OptimizeResult(
        x=answer.point.x,
        success=answer.ending.success,
        status=info["status"],
        message=info["status_msg"],
        fun=answer.point.objective,
        info=info,
        nfev=calls["fun"],
        njev=calls["jac"],
        nit=len(answer.history),
    )


def _answer(translation: Translation, notify: Any, chosen: IpoptOptions) -> Answer:
    try:
        result = solve(translation.problem, callback=notify, **chosen.engine)
    except BadStart as error:
        x0, none = np.array(translation.problem.x0), translation.no_multipliers()
        rows, y = _rows(translation, x0, none)
        point = Point(x0, np.nan, rows, Duals(y, none.z_lower, none.z_upper))
        return Answer(INVALID_NUMBER, str(error), point)
    rows, y = _rows(translation, result.x, result)
    factor = chosen.objective_factor
    duals = Duals(*(part / factor for part in (y, result.z_lower, result.z_upper)))
    point = Point(result.x, result.objective / factor, rows, duals)
    return Answer(chosen.ending(result.status), result.message, point, result.history)


def _bound(args: Any, kwargs: Any, fun: Any, jac: Any, *others: Any) -> list[Any]:
    """Functions with their extra arguments filled in. `jac=True` means that `fun` gives both."""
    fun, jac, *rest = with_arguments(args, kwargs, fun, jac, *others)
    if jac is True:
        both = remember_last(fun)
        return [lambda x: both(x)[0], lambda x: both(x)[1], *rest]
    return [fun, jac, *rest]


def _times(factor: float, function: Any) -> Any:
    def scaled(*arguments: Vector) -> Any:
        value = function(*arguments)
        return factor * (np.array(value) if isinstance(value, list | tuple) else value)

    return scaled if callable(function) else function


def _mirrored(hessian: Any) -> Any:
    """cyipopt reads only the lower triangle, so its users often fill no more."""

    def whole(*arguments: Vector) -> Any:
        value = hessian(*arguments)
        matrix = value if sparse.issparse(value) else np.atleast_2d(value).astype(np.float64)
        return sparse.tril(matrix) + sparse.tril(matrix, -1).T

    return whole if callable(hessian) else hessian


def _as_scipy_s(given: Any) -> Any:
    """What is not a sound dict goes on as it is, to be taken or refused there."""
    if not isinstance(given, Mapping) or given.get("type") not in ("eq", "ineq"):
        return given
    if not callable(given.get("fun")):
        return given
    functions = (given.get(name) for name in ("fun", "jac", "hess"))
    fun, jac, hess = _bound(given.get("args", ()), given.get("kwargs"), *functions)
    upper = 0.0 if given["type"] == "eq" else np.inf
    return NonlinearConstraint(fun, 0.0, upper, jac or "2-point", _mirrored(hess))


def _rows(
    translation: Translation, x: Vector, found: Result | Multipliers
) -> tuple[Vector, Vector]:
    """cyipopt's g and its multipliers: each finite side is a row that is 0, or at least 0.

    The inequalities of a constraint that also has equalities come after all the others.
    """
    first, last = [np.empty((2, 0))], list[Vector]()
    for constraint, of_g, of_h in translation.shares(found.lam, found.pi):
        g, h = np.split(constraint.sides.residuals(constraint.rows(x)), [len(of_g)])
        first.append(np.array([g, of_g]))
        (last if len(g) else first).append(-np.array([h, of_h]))
    rows, y = np.hstack(first + last)
    return rows, y
