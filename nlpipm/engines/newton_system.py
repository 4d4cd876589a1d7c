"""What an engine is given, and what it gives back."""

from dataclasses import dataclass

from nlpipm.arrays import Vector, dot
from nlpipm.evaluation.iterate import Direction
from nlpipm.evaluation.scaled_problem import ScaledProblem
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
        g: Vector | None = None,
    ) -> None:
        """`g` is what a full step removes from the equalities: by default their whole residual."""
        self._g = kkt.point.g if g is None else g
        self._problem, self._kkt, self._barrier_range = problem, kkt, barrier_range
        self.options = options
        self.iteration = iteration
        self.products = kkt.point.products
        """The complementarity products s*z."""
        self.mean_product = kkt.point.mean_product
        # Early steps that go too near a bound stay stuck there.
        self._fraction = min(options.boundary_fraction, max(0.99, 1 - self.mean_product))

    def guard(self, barrier: float) -> float:
        """The barrier parameter nearest to `barrier` that the solver's progress allows."""
        least, most = self._barrier_range
        return min(max(barrier, least), most)

    def newton(self, barrier: float) -> Direction:
        """The direction that removes every residual and takes each product to `barrier`."""
        point = self._kkt.point
        change = barrier - self.products
        return self._kkt.solve(change, point.dual_residual, self._g, point.slack_residual)

    def corrector(
        self, change: Vector, along: Direction | None = None, weight: float = 1.0
    ) -> Direction:
        """The direction that changes the products by `change`, and no other residual.

        With `along`, it also offsets `weight` times the curvature of g and h in that direction.
        """
        if along is None or self._problem.seems_linear or not len(self._problem.row_scale):
            return self._kkt.solve(change)
        point, length = self._kkt.point, self.step_lengths(along)[0]
        step = length * along.x
        reached = self._problem.values(point.x + step) if length > 1e-3 else None
        if reached is None:
            return self._kkt.solve(change)
        _, jg, jh = point.derivatives
        g = jg.add_product(step, point.g - reached.g)
        h = jh.add_product(step, point.h - reached.h)
        h[self._problem.inequalities :] = 0.0
        factor = -weight / length**2
        return self._kkt.solve(change, None, factor * g, factor * h)

    def step_lengths(self, direction: Direction) -> tuple[float, float]:
        """The longest primal and dual steps that keep s and z safely positive."""
        return direction.step_lengths(self._fraction)

    def mean_product_after(self, direction: Direction, primal: float, dual: float) -> float:
        """The mean of `products_after`, found without forming it."""
        moved = self.products * direction.s
        total = primal * float(moved.sum()) + dual * dot(self.products, direction.z)
        total += primal * dual * dot(moved, direction.z)
        return max(self.mean_product + total / max(len(moved), 1), 0.0)

    def products_after(self, direction: Direction, primal: float, dual: float) -> Vector:
        """The products after steps of these lengths."""
        products = primal * direction.s
        products += 1.0
        products *= dual * direction.z + 1.0
        products *= self.products
        return products
