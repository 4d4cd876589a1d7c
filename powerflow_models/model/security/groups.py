"""Which unknowns of a secure dispatch are pivoted together.

Each bus of each state has a group, as in the base case. A variable that many states or estimates
share is eliminated last, and would take the rest of its bus with it. So these form groups of
their own, which makes a factorisation several times quicker.
"""

from collections.abc import Iterable

import numpy as np

from nlpipm.problem import joined
from powerflow_models.model.builder import Model
from powerflow_models.model.nlp import OpfProblem
from powerflow_models.model.security.states import OutageStates
from powerflow_models.model.stack import Stack
from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Indices, Mask

_MOST_LINKS = 8
"""The engine folds a variable into its neighbours if it has no more of them than this."""


def regrouped(
    problem: OpfProblem,
    groups: Indices,
    base_size: int,
    limits: Iterable[str],
    states: OutageStates | None,
) -> Indices:
    """`groups` are those of the base case, and `limits` name the blocks that have slacks."""
    model, shared = problem.model, np.zeros(len(groups), bool)
    for name in limits:
        rows, variables = joined(Stack({name: model.inequalities[name]}).patterns)
        is_loose, is_long = groups[variables] < 0, np.bincount(rows)[rows] > _MOST_LINKS + 1
        shared[variables[is_loose & (is_long | (variables < base_size))]] = True
    if states:
        live, own = states.energised, len(model.va) + states.bus
        for variables in (states.va, states.vm):
            is_new = live & (variables >= base_size)
            groups[variables[is_new]] = own[is_new]
        groups[states.imbalances[states.references]] = own[states.references]
        groups[model.size :][problem.rows["after.balance"]] = own[live].repeat(states.rows_each)
        for variables in (states.va[live], states.vm[live], states.p, states.q):
            shared[variables[variables < base_size]] = True
    fixed = np.flatnonzero(problem.lower == problem.upper)
    groups[fixed] = groups[shared] = -1
    shared[fixed] = False
    _fill_buses(model, groups, shared)
    rest = np.flatnonzero(shared & (groups < 0))
    groups[rest] = groups.max() + 1 + np.arange(len(rest)) // (2 if is_dc(model.network) else 4)
    groups[groups >= 0] = np.unique(groups[groups >= 0], return_inverse=True)[1]
    return groups


def _fill_buses(model: Model, groups: Indices, shared: Mask) -> None:
    """Where a bus lacks its angle or its voltage, a unit's power must be the pivot instead."""
    bus = model.network.generators.bus
    for voltages, powers in ((model.va, model.pg), (model.vm, model.qg)):
        able = np.flatnonzero((groups[voltages[bus]] < 0) & shared[powers])
        at, first = np.unique(bus[able], return_index=True)
        groups[powers[able[first]]] = at
