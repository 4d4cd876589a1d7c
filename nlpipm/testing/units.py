"""Any problem restated in other units, and the property that its answer stays the same."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from hypothesis import strategies as st
from hypothesis.strategies import DrawFn, SearchStrategy
from scipy import sparse

from nlpipm.arrays import Matrix, Vector
from nlpipm.checking.kkt import kkt_residuals
from nlpipm.checking.model import DERIVATIVE_OF, Model, as_callbacks
from nlpipm.problem import Problem, StructuredProblem
from nlpipm.result import Result
from nlpipm.solver import solve
from nlpipm.testing.assertions import assert_kkt
from nlpipm.testing.examples import Example

Source = Example | Problem | StructuredProblem

_LONGEST_CYCLE = 20


@dataclass(frozen=True, eq=False)
class Restated:
    """`source` with each variable, each row and the objective multiplied by a power of ten.

    The fields hold the exponents. A list that is too short repeats.
    """

    source: Source
    variables: list[int]
    objective: int
    equalities: list[int]
    inequalities: list[int]

    @cached_property
    def original(self) -> Problem:
        source = self.source.problem if isinstance(self.source, Example) else self.source
        return source if isinstance(source, Problem) else as_callbacks(source)

    @cached_property
    def problem(self) -> Problem:
        """It has the derivatives that the original has."""
        original, model, units = self.original, self._model, self._units
        changes: dict[str, Any] = {}
        for block, derivative in DERIVATIVE_OF.items():
            if getattr(original, block) is not None:
                changes[block] = partial(self._values, block)
            if getattr(original, derivative) is not None:
                changes[derivative] = partial(self._slopes, block)
        if original.hessian is not None:
            changes["hessian"] = self._hessian
        if original.x_scale is not None:
            changes["x_scale"] = units * np.asarray(original.x_scale)
        lower, upper = model.lower, model.upper
        return replace(
            original, x0=model.x0 * units, lower=lower * units, upper=upper * units, **changes
        )

    def back(self, result: Result) -> Result:
        """A result of `problem`, in the units of `original`."""
        scale, units = 10.0**self.objective, self._units
        return replace(
            result,
            x=result.x / units,
            objective=result.objective / scale,
            lam=result.lam * _factors(self.equalities, len(result.lam)) / scale,
            pi=result.pi * _factors(self.inequalities, len(result.pi)) / scale,
            z_lower=result.z_lower * units / scale,
            z_upper=result.z_upper * units / scale,
        )

    @cached_property
    def _model(self) -> Model:
        return Model(self.original)

    @cached_property
    def _units(self) -> Vector:
        return _factors(self.variables, self._model.size)

    def _values(self, block: str, x: Vector) -> Any:
        values = self._model.values(block, x / self._units)
        values *= _factors(getattr(self, block), values.size)
        return values[0] if block == "objective" else values

    def _slopes(self, block: str, x: Vector) -> Matrix:
        slopes = self._model.jacobian(block, x / self._units, None)
        slopes = _scaled(slopes, _factors(getattr(self, block), slopes.shape[0]), 1 / self._units)
        return slopes.toarray()[0] if block == "objective" else slopes

    def _hessian(self, x: Vector, weight: float, lam: Vector, pi: Vector) -> Matrix:
        lam = lam * _factors(self.equalities, len(lam))
        pi = pi * _factors(self.inequalities, len(pi))
        hessian = self._model.hessian(x / self._units, weight * 10.0**self.objective, lam, pi)
        return _scaled(hessian, 1 / self._units, 1 / self._units)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def _factors(exponents: int | list[int], size: int) -> Vector:
    return 10.0 ** np.resize(exponents, size)


def _scaled(matrix: sparse.csr_array, rows: Vector, columns: Vector) -> sparse.csr_array:
    matrix.data *= np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return matrix


@st.composite
def restated(
    draw: DrawFn, source: Source | SearchStrategy[Source], *, decades: int = 6
) -> Restated:
    """Your own problem, or those of a strategy, in units up to 10^±`decades` times its own."""
    if decades < 0:
        raise ValueError(f"decades must be at least 0, not {decades}")
    exponent = st.integers(-decades, decades)
    cycle = st.lists(exponent, min_size=1, max_size=_LONGEST_CYCLE)
    drawn = draw(source) if isinstance(source, SearchStrategy) else source
    return Restated(drawn, draw(cycle), draw(exponent), draw(cycle), draw(cycle))


def assert_same_answer(
    example: Restated, *, derivatives: bool = True, tolerance: float = 1e-5, **options: Any
) -> None:
    """Solve in both units, with the options of `solve`, and fail unless the answers agree.

    The restated answer is judged in the original units. The problem should have one minimum.
    """
    __tracebackhide__ = True
    missing: dict[str, Any] = dict.fromkeys(
        [] if derivatives else [*DERIVATIVE_OF.values(), "hessian"]
    )
    first, second = (
        solve(replace(p, **missing), **options) for p in (example.original, example.problem)
    )
    if first.status != second.status and not (first.success and second.success):
        raise AssertionError(f"the status is {first.status}, but {second.status} once restated")
    if first.success:
        second = example.back(second)
        assert_kkt(example.original, second, tolerance=tolerance)
        size = max(kkt_residuals(example.original, first.x).objective_size, abs(first.objective))
        if not abs(second.objective - first.objective) <= tolerance * size:
            raise AssertionError(
                f"f is {first.objective:.10g}, but {second.objective:.10g} once restated"
            )
