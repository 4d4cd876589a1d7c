"""Tools for testing code that builds or solves power networks."""

from typing import TYPE_CHECKING, Any

from powerflow_models.testing.assertions import assert_network_equations, assert_within_limits
from powerflow_models.testing.schedules import (
    assert_energy_balances,
    assert_storage_never_raises_cost,
    assert_untied_periods_equal_opfs,
)
from powerflow_models.testing.security import assert_secure, assert_units_stop

if TYPE_CHECKING:
    from powerflow_models.testing.strategies import feasible_cases

__all__ = [
    "assert_energy_balances",
    "assert_network_equations",
    "assert_secure",
    "assert_storage_never_raises_cost",
    "assert_units_stop",
    "assert_untied_periods_equal_opfs",
    "assert_within_limits",
    "feasible_cases",
]


def __getattr__(name: str) -> Any:
    """Only the strategy needs Hypothesis, from the `testing` extra."""
    if name != "feasible_cases":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from powerflow_models.testing.strategies import feasible_cases

    return feasible_cases
