"""A solver that is built and called as CasADi's `nlpsol` is."""

import time
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.interfaces.casadi.buffers import DenseCallback, ca
from nlpipm.interfaces.casadi.derivatives import Derivative, Linearisation
from nlpipm.interfaces.casadi.model import CasadiModel
from nlpipm.interfaces.casadi.options import NlpsolOptions
from nlpipm.interfaces.casadi.oracle import as_oracle
from nlpipm.interfaces.casadi.simple_bounds import SimpleBounds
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
_SYMBOLS = ca.MX, ca.SX
_COLUMNS = {
    "obj": "objective",
    "inf_pr": "primal_residual",
    "inf_du": "dual_residual",
    "mu": "barrier",
    "alpha_pr": "primal_step",
    "alpha_du": "dual_step",
    "regularization_size": "regularisation",
}
_CALLS = dict(f="values", g="values", grad_f="derivatives", jac_g="derivatives", hess_l="hessian")  # noqa: C408
_IN_GRAPHS: dict[int, ca.Callback] = {}
"""CasADi's graphs do not keep a Python function alive, and nothing tells when they are gone."""


def nlpsol(name: str, *arguments: Any, **named: Any) -> "Nlpsol":
    """`nlpsol(name, nlp, options)`. A plugin's name before `nlp` is accepted, and ignored."""
    if len(arguments) > 1 and isinstance(arguments[0], str):
        arguments = arguments[1:]
    if "opts" in named:  # CasADi's name for it
        named["options"] = named.pop("opts")
    return Nlpsol(name, *arguments, **named)


class Nlpsol(DenseCallback):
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
        oracle = as_oracle(nlp, chosen.of_oracle)
        self._shapes = {part: oracle.size_in(part) for part in "xp"}
        self._shapes |= {part: oracle.size_out(part) for part in "fg"}
        self._model = CasadiModel(oracle.expand() if chosen.expand else oracle, chosen)
        self._bounds = SimpleBounds(self._model) if chosen.detect_simple_bounds else None
        self._progress = progress if chosen.callback is None else self._call_back
        watcher = self._watch if self._progress else None
        self._session = Session(self._model, chosen.ipopt, watcher=watcher)
        self._answer: Answer | None = None
        sides = (
            (side, [self._shapes[part] for part in side.values()]) for side in (_INPUTS, _OUTPUTS)
        )
        self.declare(name, *sides)

    def call(self, arguments: Any, *flags: bool) -> Any:
        """Numbers go straight to the engine; symbols make this solver a node of a graph."""
        by_name = isinstance(arguments, Mapping)
        if by_name:
            for name in arguments.keys() - _INPUTS.keys():
                raise TypeError(f"unknown input {name!r}: the inputs are {', '.join(_INPUTS)}")
            arguments = list((_DEFAULTS | dict(arguments)).values())
        if any(isinstance(argument, _SYMBOLS) for argument in arguments):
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
        answer = self._solve([*map(self._vector, _INPUTS, arguments)])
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
        rows = self._session.iterations()
        return {
            "success": answer.ending.success,
            "return_status": answer.ending.name,
            "unified_return_status": _unified_status(answer),
            "message": answer.message,
            "iter_count": len(answer.history),
            "iterations": {
                theirs: [getattr(row, ours) for row in rows] for theirs, ours in _COLUMNS.items()
            },
            "t_wall_total": self._seconds[0],
            "t_proc_total": self._seconds[1],
        } | {f"n_call_nlp_{theirs}": self._calls.get(ours, 0) for theirs, ours in _CALLS.items()}

    def has_forward(self, count: int) -> bool:
        return True

    has_reverse = has_forward

    def get_forward(self, count: int, *names: Any) -> ca.Function:
        return self._derivative(False, count, *names[:3])

    def get_reverse(self, count: int, *names: Any) -> ca.Function:
        return self._derivative(True, count, *names[:3])

    def _solve(self, inputs: list[Vector]) -> Answer:
        began = time.perf_counter(), time.process_time()
        x0, self._model.parameters, *sides, lam_x, lam_g = self._inputs = inputs
        self._model.calls.clear()
        self._answer, limits, duals = None, Limits(*sides), None
        if self._bounds:
            limits, lam_x = self._bounds.to_bounds(x0, limits, lam_x, lam_g)
        is_cold = self._options.ipopt.says("warm_start_init_point", "no")
        if not is_cold and (lam_g.any() or lam_x.any()):
            duals = Duals(lam_g, -lam_x, lam_x)
        self._answer = self._session.solve(x0, limits, duals)
        self._seconds = time.perf_counter() - began[0], time.process_time() - began[1]
        self._calls = dict(self._model.calls)
        return self._answer

    def _derivative(self, is_reverse: bool, count: int, *names: Any) -> Derivative:
        if self._bounds or not self._options.exact_hessian:
            raise ValueError(
                "the derivative of a solution cannot be had with hess_lag, convexify_strategy, "
                "hessian_approximation or detect_simple_bounds"
            )
        derivative = Derivative(self, self._solved, is_reverse, count, *names)
        return _IN_GRAPHS.setdefault(id(derivative), derivative)

    def _solved(self, inputs: list[Vector]) -> tuple[Session, list[Any]]:
        """A graph may have made other solves since, and only the last one's factors are kept."""
        if (answer := self._answer) is None or not all(map(np.array_equal, inputs, self._inputs)):
            answer = self._solve(inputs)
        return self._session, self._linearisation.at(inputs, answer.point)

    @cached_property
    def _linearisation(self) -> Linearisation:
        return Linearisation(self._model.oracle, self)

    def _is_many(self, name: str, value: Any) -> bool:
        """Inputs side by side ask CasADi for one solve each."""
        shape: tuple[int, ...] = getattr(value, "shape", ())
        rows, columns = self._shapes[_INPUTS[name]]
        return len(shape) == 2 and shape[0] == rows > 0 and shape[1] > columns > 0

    def _vector(self, name: str, value: Any) -> Vector:
        """CasADi's rules: a scalar is repeated, a vector may lie either way, empty means 0."""
        shape = self._shapes[_INPUTS[name]]
        size = shape[0] * shape[1]
        if isinstance(value, ca.DM) and value.shape == shape and value.is_dense():
            return np.array(value.nonzeros(), np.float64)  # the quickest way out of a DM
        if not isinstance(value, np.ndarray | float | int):
            value = ca.DM(value).full()
        array = np.array(value, np.float64)
        if array.size <= 1:
            return np.full(size, array.item() if array.size else 0.0)
        if array.shape != shape and not array.size == size == max(array.shape):
            raise RuntimeError(f"{name} has shape {array.shape}, expected {shape}")
        return array.ravel("F")

    def _outputs(self, point: Point) -> list[ca.DM]:
        y, z_lower, z_upper = point.duals
        lam_x, lam_p = z_upper - z_lower, np.zeros(len(self._model.parameters))
        if self._bounds:
            lam_x, y = self._bounds.to_rows(lam_x, y)
        if (margin := self._options.inactive_margin) is not None:
            lbx, ubx, lbg, ubg = self._inputs[2:6]
            lam_x = lam_x * (np.where(lam_x > 0, ubx - point.x, point.x - lbx) <= margin)
            y = y * (np.where(y > 0, ubg - point.rows, point.rows - lbg) <= margin)
        if self._options.calc_lam_p:
            lam_p = self._model.parameter_multipliers(point.x, y)
        # One call makes them all, in a tenth of the time of `ca.DM` on each.
        values = np.concatenate([point.x, [point.objective], point.rows, lam_x, y, lam_p])
        return self.nz_to_out(values.tolist())

    def _watch(self, iteration: Iteration, point: Point) -> bool:
        assert self._progress is not None
        if iteration.number % self._options.callback_step:
            return False
        outputs = dict(zip(_OUTPUTS, self._outputs(point), strict=True))
        return self._progress(iteration.number, outputs)

    def _call_back(self, number: int, outputs: dict[str, ca.DM]) -> bool:
        callback, given = self._options.callback, enumerate(outputs.values())
        try:
            return bool(callback.call([v if callback.nnz_in(i) else [] for i, v in given])[0])
        except RuntimeError:
            if self._options.callback_may_fail:
                return False
            raise


def _unified_status(answer: Answer) -> str:
    by_hundred = {0: "SUCCESS", 2: "INFEASIBLE", 4: "LIMITED"}
    word = by_hundred.get(answer.ending.ampl_code // 100, "UNKNOWN")
    return f"SOLVER_RET_{'NAN' if answer.ending is INVALID_NUMBER else word}"
