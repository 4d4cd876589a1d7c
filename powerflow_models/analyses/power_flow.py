"""The AC power flow of a case as it is dispatched."""

import math
import time
from numbers import Integral, Real
from typing import Any

import numpy as np

from nlpipm import Status
from powerflow_models.case import Case, snapshot
from powerflow_models.flow_solvers.newton_raphson import (
    MAX_ITERATIONS,
    TOLERANCE,
    Outcome,
    newton_power_flow,
)
from powerflow_models.io import CaseSource, load_case
from powerflow_models.network.elements import Network
from powerflow_models.network.per_unit import build_network
from powerflow_models.network.supply import island_of
from powerflow_models.output.formats import Solution


class PowerFlowSolution(Solution):
    """The status is `optimal` where the iteration converged."""

    def __init__(self, case: Case, network: Network, outcome: Outcome, seconds: float) -> None:
        self.case, self._network, self._state = case, network, outcome.state
        self.iterations, self.seconds = outcome.iterations, seconds
        self.mismatch = float(np.abs(outcome.mismatch).max() * network.base_mva)
        """The largest imbalance of a bus, in MVA."""
        self.status, self.message = self._verdict(outcome)

    def _verdict(self, outcome: Outcome) -> tuple[Status, str]:
        buses, lines = self._network.buses, self._network.dc_lines
        if (
            buses.load[outcome.unsupplied].any()
            or outcome.unsupplied[[*lines.from_bus, *lines.to_bus]].any()
        ):
            island = island_of(buses.number[outcome.unsupplied].tolist())
            return Status.INFEASIBLE, f"No generator in service balances {island}."
        if outcome.status.success:
            note = f" The model includes {len(lines)} DC line{'s' * (len(lines) > 1)}."
            return outcome.status, "The power flow converged." + note * bool(len(lines))
        worst = buses.number[np.abs(outcome.mismatch).argmax()]
        return outcome.status, (
            f"The power flow did not converge: at best, bus {worst} was {self.mismatch:.4g} MVA "
            "out of balance. The network may be unable to carry this dispatch; an OPF looks for "
            "one that it can."
        )

    def _headline(self) -> dict[str, Any]:
        return {"problem": "powerflow", "mismatch": self.mismatch}

    def __repr__(self) -> str:
        return (
            f"<PowerFlowSolution of {self.case.name}: {self.status}, {self.iterations} iterations>"
        )


def solve_power_flow(
    case: CaseSource,
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    dc_lines: bool = True,
) -> PowerFlowSolution:
    """Run Newton's method from the case's voltages. No limit is enforced; `tolerance` is in p.u."""
    if not isinstance(tolerance, Real) or not 0 < tolerance < math.inf:
        raise ValueError(f"tolerance must be a number above 0, not {tolerance!r}")
    if not isinstance(max_iterations, Integral) or max_iterations < 0:
        raise ValueError(f"max_iterations must be a whole number from 0, not {max_iterations!r}")
    case = load_case(case)
    began = time.perf_counter()
    network = build_network(case, dc_lines=dc_lines, costs=False)
    outcome = newton_power_flow(network, tolerance, max_iterations)
    return PowerFlowSolution(snapshot(case), network, outcome, time.perf_counter() - began)
