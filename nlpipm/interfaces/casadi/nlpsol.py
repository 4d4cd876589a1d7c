"""A solver that is built and called as CasADi's `nlpsol` is."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.interfaces.casadi.buffers import ca
from nlpipm.interfaces.casadi.model import CasadiModel, as_oracle
from nlpipm.interfaces.casadi.options import NlpsolOptions
from nlpipm.interfaces.ipopt_form.endings import CROSSED_LIMITS, INVALID_NUMBER
from nlpipm.interfaces.ipopt_form.model import Duals, Limits
from nlpipm.interfaces.ipopt_form.session import Answer, Point, Session
from nlpipm.result import Iteration

Progress = Callable[[int, dict[str, ca.DM]], bool]
"""Takes the number and the outputs of each iteration. True stops the solve."""

# Each input and output, and the part of the problem whose shape it has.
_INPUTS = dict(zip(ca.nlpsol_in(), "xpxxggxg", strict=True))
_OUTPUTS = dict(zip(ca.nlpsol_out(), "xfgxgp", strict=True))
_DEFAULTS = dict(zip(_INPUTS, ca.nlpsol_default_in(), strict=True))
_COLUMNS = {
    "obj": "objective",
    "inf_pr": "primal_residual",
    "inf_du": "dual_residual",
    "mu": "barrier",
    "alpha_pr": "primal_step",
    "alpha_du": "dual_step",
    "regularization_size": "regularisation",
}


_IN_GRAPHS: dict[int, "Nlpsol"] = {}
"""CasADi's graphs do not keep a Python function alive, and nothing tells when they are gone."""


def nlpsol(name: str, *arguments: Any, **named: Any) -> "Nlpsol":
    """`nlpsol(name, nlp, options)`. A plugin's name before `nlp` is accepted, and ignored."""
    if len(arguments) > 1 and isinstance(arguments[0], str):
        arguments = arguments[1:]
    if "opts" in named:  # CasADi's name for it
        named["options"] = named.pop("opts")
    return Nlpsol(name, *arguments, **named)


class Nlpsol(ca.Callback):
    """A CasADi `Function` with the inputs, outputs and `stats()` of an `nlpsol`."""

    def __init__(
        self,
        name: str,
        nlp: Any,
        options: Mapping[str, Any] | None = None,
        progress: Progress | None = None,
    ) -> None:
        super().__init__()
        self._options = chosen = NlpsolOptions(options or {})
        oracle = as_oracle(nlp)
        self._shapes = {part: oracle.size_in(part) for part in "xp"}
        self._shapes |= {part: oracle.size_out(part) for part in "fg"}
        exact = chosen.ipopt.exact_hessian
        self._model = CasadiModel(oracle.expand() if chosen.expand else oracle, exact)
        self._progress = progress if chosen.callback is None else self._call_back
        watcher = self._watch if self._progress else None
        self._session = Session(self._model, chosen.ipopt, watcher=watcher)
        self._answer: Answer | None = None
        self.construct(name, {})

    def call(self, arguments: Any, *flags: bool) -> Any:
        """Numbers go straight to the engine; symbols make this solver a node of a graph."""
        by_name = isinstance(arguments, Mapping)
        if by_name:
            for name in arguments.keys() - _INPUTS.keys():
                raise TypeError(f"unknown input {name!r}: the inputs are {', '.join(_INPUTS)}")
            arguments = list((_DEFAULTS | dict(arguments)).values())
        if any(isinstance(argument, ca.MX | ca.SX) for argument in arguments):
            _IN_GRAPHS[id(self)] = self
            outputs = super().call(list(arguments), *flags)
        elif any(map(self._is_many, _INPUTS, arguments)):
            outputs = super().call([ca.DM(argument) for argument in arguments], *flags)
        else:
            outputs = self.eval(arguments)
        return dict(zip(_OUTPUTS, outputs, strict=True)) if by_name else outputs

    def map(self, *arguments: Any) -> ca.Function:
        """Through a wrapper, as a Python function has no defaults: each limit would be 0."""
        symbols, defaults = self.mx_in(), {"default_in": list(_DEFAULTS.values())}
        names = list(_INPUTS), list(_OUTPUTS)
        wrapper = ca.Function(self.name(), symbols, self.call(symbols), *names, defaults)
        return wrapper.map(*arguments)

    def eval(self, arguments: Any) -> list[ca.DM]:
        began = time.perf_counter(), time.process_time()
        x0, p, lbx, ubx, lbg, ubg, lam_x, lam_g = (
            self._vector(*named) for named in zip(_INPUTS, arguments, strict=True)
        )
        self._model.parameters = p
        self._model.calls.clear()
        is_cold = self._options.ipopt.says("warm_start_init_point", "no")
        duals = None
        if not is_cold and (lam_x.any() or lam_g.any()):
            duals = Duals(lam_g, -lam_x, lam_x)
        self._answer = answer = self._session.solve(x0, Limits(lbx, ubx, lbg, ubg), duals)
        self._seconds = time.perf_counter() - began[0], time.process_time() - began[1]
        if self._options.print_time:
            print(f"{self.name()}: {self._seconds[0]:.3g} s")
        if answer.ending is CROSSED_LIMITS:
            raise RuntimeError(f"Ill-posed problem detected: {answer.message}")
        if self._options.error_on_fail and not answer.ending.success:
            raise RuntimeError(f"nlpsol failed with {answer.ending.name}: {answer.message}")
        return self._outputs(answer.point)

    def stats(self, *_: int) -> dict[str, Any]:
        """Of the last call."""
        if (answer := self._answer) is None:
            raise RuntimeError("stats() needs the solver to have been called")
        calls = ("f", "g", "grad_f", "jac_g", "hess_l")
        return {
            "success": answer.ending.success,
            "return_status": answer.ending.name,
            "unified_return_status": _unified_status(answer),
            "message": answer.message,
            "iter_count": len(answer.history),
            "iterations": {
                theirs: [getattr(row, ours) for row in answer.history]
                for theirs, ours in _COLUMNS.items()
            },
            "t_wall_total": self._seconds[0],
            "t_proc_total": self._seconds[1],
        } | {f"n_call_nlp_{name}": self._model.calls[name] for name in calls}

    def get_n_in(self) -> int:
        return len(_INPUTS)

    def get_n_out(self) -> int:
        return len(_OUTPUTS)

    def get_name_in(self, index: int) -> str:
        return ca.nlpsol_in(index)

    def get_name_out(self, index: int) -> str:
        return ca.nlpsol_out(index)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self._shapes[_INPUTS[ca.nlpsol_in(index)]])

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self._shapes[_OUTPUTS[ca.nlpsol_out(index)]])

    def _is_many(self, name: str, value: Any) -> bool:
        """Inputs side by side ask CasADi for one solve each."""
        shape: tuple[int, ...] = getattr(value, "shape", ())
        rows, columns = self._shapes[_INPUTS[name]]
        return len(shape) == 2 and shape[0] == rows > 0 and shape[1] > columns > 0

    def _vector(self, name: str, value: Any) -> Vector:
        """CasADi's rules: a scalar is repeated, a vector may lie either way, empty means 0."""
        shape = self._shapes[_INPUTS[name]]
        if not isinstance(value, np.ndarray | float | int):
            value = ca.DM(value).full()
        array, size = np.array(value, np.float64), shape[0] * shape[1]
        if array.size <= 1:
            return np.full(size, array.item() if array.size else 0.0)
        if array.shape != shape and not array.size == size == max(array.shape):
            raise RuntimeError(f"{name} has shape {array.shape}, expected {shape}")
        return array.ravel("F")

    def _outputs(self, point: Point) -> list[ca.DM]:
        y, z_lower, z_upper = point.duals
        lam_p = np.zeros(len(self._model.parameters))
        if self._options.calc_lam_p:
            lam_p = self._model.parameter_multipliers(point.x, y)
        values = point.x, np.array([point.objective]), point.rows, z_upper - z_lower, y, lam_p
        return [
            ca.DM(np.reshape(value, self._shapes[part], order="F"))
            for value, part in zip(values, _OUTPUTS.values(), strict=True)
        ]

    def _watch(self, iteration: Iteration, point: Point) -> bool:
        assert self._progress is not None
        if iteration.number % self._options.callback_step:
            return False
        outputs = dict(zip(_OUTPUTS, self._outputs(point), strict=True))
        return self._progress(iteration.number, outputs)

    def _call_back(self, number: int, outputs: dict[str, ca.DM]) -> bool:
        callback, given = self._options.callback, enumerate(outputs.values())
        return bool(callback.call([value if callback.nnz_in(i) else [] for i, value in given])[0])


def _unified_status(answer: Answer) -> str:
    by_hundred = {0: "SUCCESS", 2: "INFEASIBLE", 4: "LIMITED"}
    word = by_hundred.get(answer.ending.ampl_code // 100, "UNKNOWN")
    return f"SOLVER_RET_{'NAN' if answer.ending is INVALID_NUMBER else word}"
