"""S2MPJ's problems traced into CasADi, where they run hundreds of times as fast."""

import re
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from benchmarks import cutest_loader
from nlpipm import Problem
from nlpipm.arrays import Vector


def trace(name: str) -> casadi.Function | None:
    """x -> (f, g, h), with the rows of `cutest_loader.load`. None if the code branches on x."""
    p = cutest_loader.instance(name)
    x = casadi.SX.sym("x", int(p.n))
    p.__class__ = _symbolic_class(name)
    try:
        groups = _groups(p, x)
    except (RuntimeError, TypeError, ValueError):
        return None
    f = sum((groups(int(i)) for i in getattr(p, "objgrps", ())), casadi.SX(0))
    if hasattr(p, "H"):
        f += 0.5 * casadi.bilin(casadi.sparsify(casadi.DM(p.H.toarray())), x, x)
    rows = [groups(int(i)) for i in getattr(p, "congrps", ())]
    low, high = cutest_loader.row_limits(p)
    limits = list(zip(rows, low, high, strict=True))
    g = [c - a for c, a, b in limits if a == b]
    h = [c - b for c, a, b in limits if a < b < np.inf]
    h += [a - c for c, a, b in limits if -np.inf < a < b]
    traced = casadi.Function("traced", [x], [f, *(casadi.SX(casadi.vertcat(*c)) for c in (g, h))])
    # A symbol that is stored in an array of floats turns to NaN without an error.
    return None if any(np.isnan(part).any() for part in traced.call([p.x0])) else traced


def load(name: str) -> Problem:
    """As `cutest_loader.load`, which it falls back on."""
    slow = cutest_loader.load(name)
    if (traced := trace(name)) is None:
        return slow
    return as_problem(traced, *map(np.asarray, (slow.x0, slow.lower, slow.upper)))


def as_problem(traced: casadi.Function, x0: Vector, lower: Vector, upper: Vector) -> Problem:
    """With exact, dense derivatives."""
    x = casadi.SX.sym("x", len(x0))
    f, g, h = traced(x)
    weights = [casadi.SX.sym("w", part.numel()) for part in (f, g, h)]
    lagrangian = casadi.dot(casadi.vertcat(*weights), casadi.vertcat(f, g, h))
    objective, gradient = _compiled([x], f), _compiled([x], casadi.gradient(f, x))
    rows: dict[str, Any] = {}
    for kind, c in (("equalit", g), ("inequalit", h)):
        if c.numel():
            rows[f"{kind}ies"] = _compiled([x], c)
            rows[f"{kind}y_jacobian"] = _compiled([x], casadi.jacobian(c, x), is_matrix=True)
    return Problem(
        x0=x0,
        lower=lower,
        upper=upper,
        objective=lambda at: float(objective(at)[0]),
        gradient=gradient,
        hessian=_compiled([x, *weights], casadi.hessian(lagrangian, x)[0], is_matrix=True),
        **rows,
    )


def _compiled(inputs: list[Any], output: Any, is_matrix: bool = False) -> Callable[..., Vector]:
    """CasADi's buffers avoid its slow conversion of arguments."""
    function: Any = casadi.Function("part", inputs, [casadi.densify(output.T)])
    buffer, run = function.buffer()
    arguments, result = [np.zeros(each.numel()) for each in inputs], np.zeros(output.numel())
    for index, argument in enumerate(arguments):
        buffer.set_arg(index, argument.data)
    buffer.set_res(0, result.data)
    shape = output.shape if is_matrix else -1

    def call(*given: Any, _keep: object = buffer) -> Vector:
        for argument, value in zip(arguments, given, strict=True):
            argument[:] = value
        run()
        return result.reshape(shape).copy()

    return call


def _symbolic_class(name: str) -> Any:
    """The problem's class, with its element functions working on arrays of symbols."""
    setup, mark, functions = cutest_loader.source(name).read_text().partition("@staticmethod")
    functions = re.sub(r"np\.zeros\((\d+|\([^()]*\))\)", r"np.zeros(\1, object)", functions)
    functions = functions.replace("to_scalar(", "_item(").replace("np.absolute(", "np.fabs(")
    scope: dict[str, Any] = {"_item": lambda a: a.item() if isinstance(a, np.ndarray) else a}
    exec(setup + mark + functions, scope)
    return scope[name]


def _groups(p: Any, x: Any) -> Callable[[int], Any]:
    """The expression of each group: a function of a linear part plus weighted elements."""
    symbols = np.empty((x.numel(), 1), object)
    for j in range(x.numel()):
        symbols[j, 0] = x[j]
    linear = p.A.toarray() if hasattr(p, "A") else np.zeros((0, 0))
    p.getglobs()

    def entry(field: str, i: int, default: Any) -> Any:
        values = getattr(p, field, ())
        return values[i] if i < len(values) and values[i] is not None else default

    def group(i: int) -> Any:
        total = casadi.SX(-np.asarray(entry("gconst", i, 0.0), float).item())
        for j in np.flatnonzero(linear[i]) if i < len(linear) else ():
            total += linear[i, j] * x[int(j)]
        elements = entry("grelt", i, ())
        for e, weight in zip(elements, entry("grelw", i, np.ones(len(elements))), strict=False):
            own = symbols[np.array(list(p.elvar[e]), int)]
            total += float(weight) * getattr(p, p.elftype[e])(p, 1, own, e)
        if (kind := entry("grftype", i, "TRIVIAL")) != "TRIVIAL":
            total = getattr(p, kind)(p, 1, total, i)
        return total / (float(entry("gscale", i, 1.0)) or 1.0)

    used = [*getattr(p, "objgrps", ()), *getattr(p, "congrps", ())]
    return {int(i): group(int(i)) for i in used}.__getitem__
