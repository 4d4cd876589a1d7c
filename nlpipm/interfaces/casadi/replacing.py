"""Stand in for Ipopt in packages that ask CasADi for it by name."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from nlpipm.interfaces.casadi.buffers import ca
from nlpipm.interfaces.casadi.nlpsol import Nlpsol
from nlpipm.interfaces.casadi.opti import solve

_CHOSEN = "_nlpipm_options"


def replace_ipopt() -> ExitStack:
    """From now on, each `nlpsol` and `Opti` that names "ipopt" is solved by nlpipm.

    As a context manager, it gives Ipopt back at the end of the block.
    """
    # All of CasADi's Python calls into this module, under whatever names others have imported it.
    core, undo = ca.casadi._casadi, ExitStack()

    def replace(name: str, by: Callable[..., Any]) -> None:
        undo.callback(setattr, core, name, original := getattr(core, name))
        setattr(core, name, partial(by, original))

    def build(original: Any, name: str, plugin: str, *rest: Any) -> ca.Function:
        return Nlpsol(name, *rest) if plugin == "ipopt" else original(name, plugin, *rest)

    def choose(
        original: Any, opti: ca.Opti, plugin: str, outer: Any = None, inner: Any = None
    ) -> None:
        original(opti, plugin, outer or {}, inner or {})
        chosen = dict(outer or {}) | {f"ipopt.{k}": v for k, v in (inner or {}).items()}
        vars(opti)[_CHOSEN] = chosen if plugin == "ipopt" else None

    def run(allowed: set[str], original: Any, opti: ca.Opti) -> Any:
        if (options := vars(opti).get(_CHOSEN)) is None:
            return original(opti)
        solution = solve(opti, options | {"error_on_fail": False})
        if (stats := solution.stats())["unified_return_status"] not in allowed:
            raise RuntimeError(f"Opti failed with {stats['return_status']}: {stats['message']}")
        return solution

    replace("nlpsol", build)
    replace("Opti_solver", choose)
    replace("Opti_solve", partial(run, {"SOLVER_RET_SUCCESS"}))
    replace("Opti_solve_limited", partial(run, {"SOLVER_RET_SUCCESS", "SOLVER_RET_LIMITED"}))
    return undo
