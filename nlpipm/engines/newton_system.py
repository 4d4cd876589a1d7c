"""What an engine is given, and what it gives back."""

from dataclasses import dataclass

from nlpipm.arrays import Vector
from nlpipm.evaluation.iterate import Direction
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.kernels import vector_kernels as kernels
from nlpipm.kkt.system import KktSystem
from nlpipm.options import Options
from nlpipm.result import Correction


@dataclass(frozen=True, slots=True)
class Proposal:
    direction: Direction
    barrier: float
    """The complementarity product that the direction aims at."""
    predictor_steps: tuple[float, float] | None = None
    """The step lengths before any corrector; None for a plain Newton direction."""
    corrections: tuple[Correction, ...] = ()


class NewtonSystem:
    """The factorised Newton equations of one iteration. Each direction costs one solve."""

    def __init__(
        self,
        problem: ScaledProblem,
        kkt: KktSystem,
        options: Options,
        iteration: int,
        barrier_range: tuple[float, float],
        residuals: tuple[Vector, Vector] | None = None,
        fraction: float = 1.0,
    ) -> None:
        """A full step removes `residuals` from g and h + s, by default all that there is."""
        self._residuals = residuals or (kkt.point.g, kkt.point.slack_residual)
        self._problem, self._kkt, self._barrier_range = problem, kkt, barrier_range
        self.options = options
        self.iteration = iteration
        self.products = kkt.point.products
        """The complementarity products s*z."""
        self.mean_product = kkt.point.mean_product
        # Early steps that go too near a bound stay stuck there.
        self._fraction = min(fraction, options.boundary_fraction, max(0.99, 1 - self.mean_product))

    def guard(self, barrier: float) -> float:
        """The barrier parameter nearest to `barrier` that the solver's progress allows."""
        least, most = self._barrier_range
        return min(max(barrier, least), most)

    def newton(self, barrier: float) -> Direction:
        """The direction that removes every residual and takes each product to `barrier`."""
        dual = self._kkt.point.dual_residual
        return self._kkt.solve(barrier - self.products, dual, *self._residuals)

    def corrector(
        self, change: Vector, along: Direction | None = None, weight: float = 1.0
    ) -> Direction:
        """The direction that changes the products by `change`, and no other residual.

        With `along`, it also offsets `weight` times the curvature of g and h in that direction.
        """
        if along is None or self._problem.seems_linear or not len(self._problem.row_scale):
            return self._kkt.solve(change)
        point, length = self._kkt.point, self.step_lengths(along)[0]
        x = kernels.combined(point.x, length, along.x)
        if not length > 1e-3 or (reached := self._problem.values(x)) is None:
            return self._kkt.solve(change)
        (_, jg, jh), factor = point.derivatives, weight / length**2
        g = kernels.curvature(jg, along.x, length, point.g, reached.g, factor)
        if not (own := self._problem.inequalities):
            return self._kkt.solve(change, None, g)
        h = kernels.curvature(jh, along.x, length, point.h, reached.h, factor)
        h[own:] = 0.0
        return self._kkt.solve(change, None, g, h)

    def step_lengths(self, direction: Direction) -> tuple[float, float]:
        """The longest primal and dual steps that keep s and z safely positive."""
        return direction.step_lengths(self._fraction)

    def mean_product_after(self, direction: Direction, primal: float, dual: float) -> float:
        """The mean of `products_after`, found without forming it."""
        return max(
            kernels.mean_product_after(self.products, direction.s, direction.z, primal, dual), 0.0
        )

    def products_after(self, direction: Direction, primal: float, dual: float) -> Vector:
        """The products after steps of these lengths."""
        return kernels.products_after(self.products, direction.s, direction.z, primal, dual)
