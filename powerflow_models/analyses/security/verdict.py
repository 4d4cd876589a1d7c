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
    unsolved: frozenset[int] = frozenset()
    """The outages to which some other dispatch may give a state."""

    @classmethod
    def of(cls, dispatch: Dispatch, dispatcher: Dispatcher, sharing: Mapping[str, Any]) -> Self:
        """`sharing` says how the outages are shared out."""
        quantities, count = dispatcher.quantities, len(dispatcher.quantities)
        setpoints = {number: dispatch.setpoints(number) for number in dispatch.moves}
        findings = dispatch.sweep.findings(dispatcher.outages, setpoints, **sharing)
        # Under the governor rule, nothing is paid for an outage that no dispatch can survive.
        is_governed, ignored = dispatcher.network.governors is not None, Finding("ignored")
        heeded = [ignored if is_governed and not each.survivable else each for each in findings]
        violated = [finding.excesses for finding in heeded]
        unsolved = {at for at, each in enumerate(heeded) if not each.solved and each.iterations}
        limits = np.concatenate([np.empty(0, np.intp), *(each.which for each in violated)])
        values = np.concatenate([np.empty(0), *(each.values for each in violated)])
        outages = np.arange(len(violated)).repeat([len(each.which) for each in violated])
        excess = quantities.excess(values, limits)
        violation = float(excess @ quantities.weight[limits])
        penalised = dispatch.result.objective + PENALTY * dispatcher.price * violation
        keys = outages * count + limits
        return cls(dispatch, findings, keys, excess, violation, penalised, frozenset(unsolved))

    @property
    def merit(self) -> tuple[int, float]:
        """Less is better."""
        return len(self.unsolved), self.penalised
