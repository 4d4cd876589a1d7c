"""Solve a model of CasADi's `Opti`."""

from collections.abc import Callable, Mapping
from copy import copy
from typing import Any, NamedTuple

from nlpipm.interfaces.casadi.buffers import ca
from nlpipm.interfaces.casadi.nlpsol import Nlpsol, Progress


class OptiSolution:
    """As CasADi's `OptiSol`. Later changes to the model do not reach it."""

    def __init__(self, opti: ca.Opti, stats: dict[str, Any]) -> None:
        self.opti, self._stats = opti.copy(), stats

    def value(self, expression: Any, *values: Any) -> Any:
        return self.opti.value(expression, *values)

    def value_variables(self) -> list[ca.MX]:
        return self.opti.value_variables()

    def value_parameters(self) -> list[ca.MX]:
        return self.opti.value_parameters()

    def stats(self) -> dict[str, Any]:
        return self._stats


class _Built(NamedTuple):
    expressions: list[ca.MX]
    """Held so that their hashes, which are addresses, stay their own."""
    key: list[Any]
    solver: Nlpsol


_KEPT = "_nlpipm_solver"


def solve(opti: ca.Opti, options: Mapping[str, Any] | None = None) -> OptiSolution:
    """In place of `opti.solve()`, with the options of `nlpsol`.

    A failure raises, unless `error_on_fail` is False; `opti.debug.value` then has the last point.
    The derivatives are built again only after the model or the options have changed.
    """
    given = dict(options or {})
    must_succeed = given.pop("error_on_fail", True)
    inner = ca.OptiAdvanced(opti)  # unlike opti.advanced, not a copy
    if inner.problem_dirty():
        inner.bake()
    solver = _solver(opti, inner, given)
    inner.solve_prepare()
    inner.res(solver.call(inner.arg()))
    stats = solver.stats()
    _report_through(opti, stats)
    if must_succeed and not stats["success"]:
        raise RuntimeError(f"Opti failed with {stats['return_status']}: {stats['message']}")
    return OptiSolution(opti, stats)


def _report_through(opti: ca.Opti, stats: dict[str, Any]) -> None:
    """Opti would ask its own solver how the solve went, so answer in its place until that runs."""

    def hand_back(name: str) -> Any:
        for each in stand_ins:
            vars(opti).pop(each, None)
        return getattr(opti, name)()

    stand_ins: dict[str, Callable[[], Any]] = {
        "stats": lambda: stats,
        "return_status": lambda: stats["return_status"],
        "solve": lambda: hand_back("solve"),
        "solve_limited": lambda: hand_back("solve_limited"),
    }
    vars(opti).update(stand_ins)


def _solver(opti: ca.Opti, inner: ca.OptiAdvanced, options: dict[str, Any]) -> Nlpsol:
    callback = getattr(opti, "_fh", None)  # where opti.callback(function) keeps it
    expressions = [opti.x, opti.p, opti.f, opti.g]
    key = [*map(hash, expressions), callback, _snapshot(options)]
    built = vars(opti).get(_KEPT)
    if built is None or built.key != key:
        for symbol in ca.symvar(opti.x):
            if inner.get_meta(symbol).domain != ca.OPTI_DOMAIN_REAL:
                raise ValueError(
                    f"{symbol.name()} is an integer variable; nlpipm solves continuous problems"
                )
        progress = callback and _shown_through(inner, callback)
        built = _Built(expressions, key, Nlpsol("opti", _scaled(opti), options, progress))
        vars(opti)[_KEPT] = built
    return built.solver


def _snapshot(value: Any) -> Any:
    """A function is held as it is, because a copy of one is never equal to it."""
    if isinstance(value, Mapping):
        return {name: _snapshot(inner) for name, inner in value.items()}
    return value if isinstance(value, ca.Function) else copy(value)


def _scaled(opti: ca.Opti) -> dict[str, ca.MX]:
    """Opti's arguments and results are in the units of `set_linear_scale`."""
    x, f, g = opti.x, opti.f, opti.g
    scale, offset = opti.x_linear_scale, opti.x_linear_scale_offset
    if not (scale.is_one() and offset.is_zero()):
        f, g = ca.Function("unscaled", [x, opti.p], [f, g])(x * scale + offset, opti.p)
    return {"x": x, "p": opti.p, "f": f / opti.f_linear_scale, "g": g / opti.g_linear_scale}


def _shown_through(inner: ca.OptiAdvanced, callback: Callable[[int], None]) -> Progress:
    """The callback reads each iterate from `opti.debug`."""

    def progress(number: int, outputs: dict[str, ca.DM]) -> bool:
        inner.res(outputs)
        callback(number)
        return False

    return progress
