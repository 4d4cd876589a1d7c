"""The entry points: `solve` for one problem, `Solver` for several of one structure."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from nlpipm.arrays import Vector
from nlpipm.backends.choice import choose_backend, name_of
from nlpipm.engines.choice import choose_engine
from nlpipm.evaluation.bounds import check_bounds
from nlpipm.evaluation.callbacks import CallbackProblem
from nlpipm.evaluation.clock import Clock
from nlpipm.evaluation.coercion import as_vector, require_finite
from nlpipm.evaluation.differences.control import DifferenceControl
from nlpipm.evaluation.differences.jacobians import DifferencedProblem, complete
from nlpipm.iteration.history import History
from nlpipm.iteration.stepper import Setup
from nlpipm.kernels import vector_kernels
from nlpipm.kkt.condensed import CondensedMatrix
from nlpipm.kkt.sensitivity import Sensitivity, SolvedSystem
from nlpipm.options import parse_options
from nlpipm.phases.attempts import Attempts
from nlpipm.phases.messages import message
from nlpipm.problem import Problem, Start, StructuredProblem
from nlpipm.result import Multipliers, Result


def solve(
    problem: Problem | StructuredProblem,
    *,
    warm_start: Result | Start | None = None,
    **options: Any,
) -> Result:
    """Find a local minimum. The options are the fields of `Options`."""
    with Solver(**options) as solver:
        return solver.solve(problem, warm_start=warm_start)


def _structured(
    problem: Problem | StructuredProblem,
) -> tuple[StructuredProblem, DifferenceControl, tuple[str, ...]]:
    """The problem on a pattern, its finite differences, and the callbacks that are approximated."""
    differences = DifferenceControl()
    approximated: tuple[str, ...] = ()
    if not isinstance(problem, Problem) and not hasattr(problem, "structure"):
        raise TypeError(f"expected a Problem or a StructuredProblem, not {type(problem).__name__}")
    if isinstance(problem, Problem):
        if (
            problem.gradient is None
            or (problem.equalities is not None and problem.equality_jacobian is None)
            or (problem.inequalities is not None and problem.inequality_jacobian is None)
        ):
            problem, approximated = complete(problem)
        if isinstance(problem, DifferencedProblem):
            differences = DifferenceControl(problem.differences)
        problem = CallbackProblem(problem)
    else:
        check_bounds(*(np.asarray(v, float) for v in (problem.x0, problem.lower, problem.upper)))
    if problem.structure.hessian is None:
        approximated += ("hessian",)
    return problem, differences, approximated


def _start(
    problem: StructuredProblem, given: Result | Start | None
) -> tuple[Vector, Multipliers | None]:
    """Multipliers or an x that are not finite are of no use, and are left out."""
    x0, structure = np.asarray(problem.x0, np.float64), problem.structure
    if given is None:
        return x0, None
    sizes = len(x0), structure.equalities, structure.inequalities, len(x0), len(x0)
    parts = [getattr(given, name) for name in Start._fields]
    x, *multipliers = (
        np.zeros(size) if part is None else np.asarray(part, np.float64).ravel()
        for part, size in zip(parts, sizes, strict=True)
    )
    if (found := (len(x), *map(len, multipliers))) != sizes:
        raise ValueError(
            f"warm_start has {found[:3]} variables, equalities and inequalities, and {found[3:]} "
            f"multipliers of bounds, but the problem has {sizes[:3]}"
        )
    if not vector_kernels.is_finite(x):
        return x0, None
    is_warm = any(part is not None for part in parts[1:])
    is_warm = is_warm and all(map(vector_kernels.is_finite, multipliers))
    return x, Multipliers(*multipliers) if is_warm else None


def _change(name: str, given: ArrayLike | None, size: int) -> Vector:
    change = np.zeros(size) if given is None else as_vector(name, given, size)
    require_finite(name, change)
    return change


class Solver:
    """Keeps its analysis of the KKT matrix for as long as the problems share one structure.

    Use one solver a thread. Closing it frees the factors.
    """

    def __init__(self, **options: Any) -> None:
        self.options = parse_options(options)
        self.backend, self._make_backend = choose_backend(
            self.options.backend, self.options.threads
        )
        """The back end that was asked for, or else the default. A result names what ran."""
        self._matrix = CondensedMatrix(self._make_backend)
        self._solved: tuple[Result, SolvedSystem] | None = None

    def solve(
        self,
        problem: Problem | StructuredProblem,
        *,
        warm_start: Result | Start | None = None,
        **options: Any,
    ) -> Result:
        """With `warm_start`, begin there; a cold start takes over if that goes badly.

        `options` replace the solver's own for this call, except `backend` and `threads`.
        """
        if fixed := options.keys() & {"backend", "threads"}:
            raise TypeError(f"{fixed.pop()} is an option of the Solver, and not of one solve")
        chosen = parse_options(vars(self.options) | options) if options else self.options
        method, engine = choose_engine(chosen)
        self._solved, matrix = None, self._matrix
        matrix.clock = clock = Clock()
        history = History(chosen, clock)
        # Overflow at a trial point is expected, and is answered with a shorter step.
        with np.errstate(all="ignore"):
            structured, differences, approximated = _structured(problem)
            setup = Setup(chosen, engine, self._make_backend, matrix, history)
            outcome = Attempts(setup, structured, differences).solve(
                *_start(structured, warm_start)
            )
            status, scaled, point = outcome
            result = Result(
                status=status,
                message=message(*outcome),
                x=point.x * scaled.x_scale,
                objective=point.f / scaled.objective_scale,
                **scaled.users_multipliers(point)._asdict(),
                iterations=len(history.rows),
                history=tuple(history.rows),
                method=method,
                backend=name_of(matrix.backend, self.backend),
                approximated=approximated,
                timings=clock.timings(),
            )
        if status.success:
            self._solved = result, SolvedSystem(scaled, matrix, point)
        return result

    def derivative(self, by: Any, of: Any = None) -> Vector:
        """`of @ dy/dp` for the last solution y = (x, lam, pi, z_lower, z_upper), stacked.

        `by` has a column for each parameter: the partial derivative by it of the conditions
        (grad f + Jg'lam + Jh'pi, g, h, lower - x, x - upper). `of` has a row for each output, and
        is the identity by default. Each is an array, a sparse matrix or a `LinearOperator`.

        It takes a solve for each parameter or for each output, whichever are fewer. A derivative
        that does not exist is NaN, with a `RuntimeWarning`.
        """
        with np.errstate(all="ignore"):
            return self._last_success()[1].derivative(by, of)

    def sensitivity(
        self, *, equalities: ArrayLike | None = None, inequalities: ArrayLike | None = None
    ) -> Sensitivity:
        """The derivative of the last solution by t, for g(x) = t*equalities and
        h(x) <= t*inequalities. It holds for as long as the same constraints are active."""
        last = self._last_success()[0]
        g = _change("equalities", equalities, len(last.lam))
        h = _change("inequalities", inequalities, len(last.pi))
        zero = np.zeros(len(last.x))
        moved = self.derivative(-np.concatenate([zero, g, h, zero, zero])[:, None])[:, 0]
        x, lam, pi, _ = np.split(moved, np.cumsum([len(zero), len(g), len(h)]))
        return Sensitivity(x, lam, pi, -float(last.lam @ g + last.pi @ h))

    def _last_success(self) -> tuple[Result, SolvedSystem]:
        if self._solved is None:
            raise ValueError("a sensitivity needs this solver's last solve to have succeeded")
        return self._solved

    def close(self) -> None:
        self._solved = None
        self._matrix.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
