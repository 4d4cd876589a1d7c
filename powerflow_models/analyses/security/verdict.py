"""What the analysis of every outage finds at one dispatch."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from powerflow_models.analyses.security.dispatcher import Dispatch, Dispatcher
from powerflow_models.model.security.quantities import PENALTY
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.results.outages import Finding


class Verdict(NamedTuple):
    dispatch: Dispatch
    findings: list[Finding]
    keys: Indices = np.empty(0, np.intp)
    excess: Vector = np.empty(0)
    """Of each limit that is violated."""
    violation: float = math.nan
    """Their weighted sum, in p.u."""
    penalised: float = math.nan
    """The objective with the penalty on that."""

    @classmethod
    def of(cls, dispatch: Dispatch, dispatcher: Dispatcher, sharing: Mapping[str, Any]) -> Self:
        """`sharing` says how the outages are shared out."""
        quantities, count = dispatcher.quantities, len(dispatcher.quantities)
        setpoints = {number: dispatch.setpoints(number) for number in dispatch.moves}
        findings = dispatch.sweep.findings(dispatcher.outages, setpoints, **sharing)
        violated = [finding.excesses for finding in findings]
        limits = np.concatenate([np.empty(0, np.intp), *(each.which for each in violated)])
        values = np.concatenate([np.empty(0), *(each.values for each in violated)])
        outages = np.arange(len(violated)).repeat([len(each.which) for each in violated])
        excess = quantities.excess(values, limits)
        violation = float(excess @ quantities.weight[limits])
        penalised = dispatch.result.objective + PENALTY * dispatcher.price * violation
        return cls(dispatch, findings, outages * count + limits, excess, violation, penalised)

    @property
    def unsolved(self) -> set[int]:
        """The outages to which some other dispatch may give a state."""
        return {at for at, each in enumerate(self.findings) if not each.solved and each.iterations}

    @property
    def merit(self) -> tuple[int, float]:
        """Less is better."""
        return len(self.unsolved), self.penalised
