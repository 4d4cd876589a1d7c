"""Property-based tests for your own model, engine or back end. Needs the `testing` extra."""

from nlpipm.interfaces.extras import needs_extra
from nlpipm.testing.assertions import assert_kkt, assert_solution_derivatives
from nlpipm.testing.examples import Example

with needs_extra("testing"):
    from nlpipm.testing.strategies import (
        infeasible_qps,
        nonconvex_nlps,
        planted_qps,
        points,
        unbounded_qps,
    )
    from nlpipm.testing.units import Restated, assert_same_answer, restated

__all__ = [
    "Example",
    "Restated",
    "assert_kkt",
    "assert_same_answer",
    "assert_solution_derivatives",
    "infeasible_qps",
    "nonconvex_nlps",
    "planted_qps",
    "points",
    "restated",
    "unbounded_qps",
]
