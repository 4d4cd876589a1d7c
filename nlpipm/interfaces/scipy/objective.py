"""SciPy's `fun`, `jac`, `hess` and `hessp`, with a count of their calls."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

from nlpipm.arrays import Matrix, Vector
from nlpipm.evaluation.coercion import as_vector
from nlpipm.evaluation.differences.jacobians import Differences
from nlpipm.evaluation.memo import remember_last
from nlpipm.interfaces.scipy.derivatives import (
    Box,
    as_square,
    differenced_hessian,
    from_products,
    is_given,
)


class Objective:
    def __init__(
        self,
        fun: Callable[..., Any],
        args: tuple[Any, ...],
        jac: Any,
        hess: Any,
        hessp: Any,
        box: Box,
        steps: Mapping[str, Any],
    ) -> None:
        self._fun, self._args, self._jac, self._hess, self._hessp = fun, args, jac, hess, hessp
        self.calls: Counter[str] = Counter()
        self.differenced = not is_given("jac", jac)
        self.differences = Differences("fun", self._call, *box, rows=1, **steps)
        self.gradient = self._gradient if self.differenced else remember_last(self._gradient)
        self.exact_hessian = is_given("hess", hess) or (hess is None and is_given("hessp", hessp))
        self.hessian: Callable[[Vector], Matrix] | None = None
        if self.exact_hessian:
            self.hessian = self._exact_hessian
        elif isinstance(hess, str) and not self.differenced:
            self.hessian = lambda x: differenced_hessian("jac", self.gradient, x, box)

    def value(self, x: Vector) -> float:
        return float(as_vector("the result of fun", self._call(x), 1)[0])

    def _call(self, x: Vector) -> Any:
        self.calls["fun"] += 1
        return self._fun(x.copy(), *self._args)

    def _gradient(self, x: Vector) -> Vector:
        self.calls["jac"] += 1
        if self.differenced:
            return self.differences(x)[0]
        return as_vector("the result of jac", self._jac(x.copy(), *self._args), x.size)

    def _exact_hessian(self, x: Vector) -> Matrix:
        self.calls["hess"] += 1
        if self._hess is not None:
            return as_square("the result of hess", self._hess(x.copy(), *self._args), x.size)
        return from_products(
            "the result of hessp", lambda p: self._hessp(x.copy(), p, *self._args), x.size
        )
