"""A CasADi problem and its derivatives, as a `Model`."""

from collections import Counter
from functools import cached_property

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.interfaces.casadi.buffers import Buffered, ca, pattern_of
from nlpipm.interfaces.casadi.options import NlpsolOptions

_INPUTS = ["x", "p", "lam:f", "lam:g"]


class CasadiModel:
    """CasADi derives each function that the options do not give, under the name it has there."""

    def __init__(self, oracle: ca.Function, options: NlpsolOptions) -> None:
        self.oracle, self._options = oracle, options
        self.parameters = np.zeros(oracle.nnz_in("p"))
        self.calls: Counter[str] = Counter()
        self._values = Buffered(self._derived("nlp_fg", 2, ["f", "g"], ["nlp_f", "nlp_g"]))
        first = self._first_derivatives()
        self._derivatives = Buffered(first)
        self.jacobian_pattern = pattern_of(first.sparsity_out(1))
        self.hessian_pattern = None
        if options.ipopt.exact_hessian:
            second = self._second_derivatives()
            self._hessian = Buffered(second)
            self.hessian_pattern = pattern_of(second.sparsity_out(0))

    def values(self, x: Vector) -> tuple[float, Vector]:
        self.calls["values"] += 1
        objective, rows = self._values(x, self.parameters)
        return float(objective[0]), rows

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        self.calls["derivatives"] += 1
        gradient, jacobian = self._derivatives(x, self.parameters)
        return gradient, jacobian

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Vector:
        self.calls["hessian"] += 1
        return self._hessian(x, self.parameters, objective_weight, y)[0]

    def parameter_multipliers(self, x: Vector, y: Vector) -> Vector:
        if not len(self.parameters):
            return np.empty(0)
        return -self._by_parameters(x, self.parameters, 1.0, y)[0]

    @cached_property
    def _by_parameters(self) -> Buffered:
        return Buffered(self._derived("nlp_grad", 4, ["densify:grad:gamma:p"]))

    def _derived(
        self, name: str, inputs: int, outputs: list[str], replaced: list[str] | None = None
    ) -> ca.Function:
        settings = self._options.of_function(name, replaced or [name])
        return self.oracle.factory(name, _INPUTS[:inputs], outputs, {"gamma": ["f", "g"]}, settings)

    def _first_derivatives(self) -> ca.Function:
        wanted = {"nlp_grad_f": "densify:grad:f:x", "nlp_jac_g": "jac:g:x"}
        if not self._options.functions.keys() & wanted:
            return self._derived("nlp_first", 2, list(wanted.values()), list(wanted))
        symbols, size = self.oracle.mx_in(), self.oracle.nnz_in("x")
        gradient, jacobian = (
            self._given(name, symbols, 2)
            if name in self._options.functions
            else self._derived(name, 2, [output])(*symbols)
            for name, output in wanted.items()
        )
        if not gradient.is_vector() or gradient.numel() != size:
            _require_shape("grad_f", gradient, self.oracle.size_in("x"))
        _require_shape("jac_g", jacobian, (self.oracle.nnz_out("g"), size))
        return ca.Function("nlp_first", symbols, [ca.densify(gradient), jacobian])

    def _second_derivatives(self) -> ca.Function:
        size, count = self.oracle.nnz_in("x"), self.oracle.nnz_out("g")
        symbols = [*self.oracle.mx_in(), ca.MX.sym("lam_f"), ca.MX.sym("lam_g", count)]
        if "nlp_hess_l" in self._options.functions:
            hessian = self._given("nlp_hess_l", symbols, 1)
            _require_shape("hess_lag", hessian, (size, size))
            if not hessian.sparsity().is_triu():  # with both triangles, each would count twice
                raise ValueError("hess_lag must give the upper triangle: use casadi.triu")
        else:
            derived = self._derived("nlp_hess_l", 4, ["triu:hess:gamma:x:x"])
            if not self._options.convexify:
                return derived
            hessian = derived(*symbols)
        if self._options.convexify:
            whole = ca.triu2symm(hessian) + ca.MX.zeros(ca.Sparsity.diag(size))
            hessian = ca.triu(ca.convexify(whole, self._options.convexify))
        return ca.Function("nlp_second", symbols, [hessian])

    def _given(self, name: str, symbols: list[ca.MX], outputs: int) -> ca.MX:
        """The last output of the user's function, which may leave inputs empty if unused."""
        function = self._options.functions[name]
        if (function.n_in(), function.n_out()) != (len(symbols), outputs):
            raise ValueError(
                f"{name} needs {len(symbols)} inputs and {outputs} outputs: {function}"
            )
        inputs = [each if function.numel_in(i) else ca.MX() for i, each in enumerate(symbols)]
        return function.call(inputs)[-1]


def _require_shape(name: str, matrix: ca.MX, shape: tuple[int, int]) -> None:
    if matrix.shape != shape and (matrix.numel() or shape[0]):
        raise ValueError(f"{name} gives a matrix of shape {matrix.shape}, expected {shape}")
