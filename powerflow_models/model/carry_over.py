"""Carry a solution over to another model, matching its entries by the equipment they belong to."""

from typing import NamedTuple

import numpy as np

from nlpipm import Result, Start
from powerflow_models.model.builder import Model
from powerflow_models.model.nlp import OpfProblem
from powerflow_models.model.pieces.angle_limits import limited_branches
from powerflow_models.model.pieces.flow_limits import rated_branches
from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Indices, Vector


class Block(NamedTuple):
    labels: Indices | None
    """Whose each entry is: a bus number or a row of the file. None if only its place is known."""
    values: Vector
    """For variables three rows: x, z_lower and z_upper. For constraints one: the multipliers."""


WarmStart = dict[str, Block]
"""A solution in per unit, by the names of the model's blocks."""


def warm_start_of(problem: OpfProblem, result: Result) -> WarmStart:
    labels = _labels(problem.model)
    variables = np.array([result.x, result.z_lower, result.z_upper])
    multipliers = np.concatenate([result.lam, result.pi])[None]
    found = {name: variables[:, block.indices] for name, block in problem.model.variables.items()}
    found |= {name: multipliers[:, span] for name, span in problem.rows.items()}
    return {name: Block(labels.get(name), values) for name, values in found.items()}


def map_start(warm: WarmStart, problem: OpfProblem) -> Start:
    """A warm start for `problem`. What it lacks keeps its cold start, with no multiplier."""
    model, structure = problem.model, problem.structure
    labels = _labels(model)
    variables = np.zeros((3, model.size))
    variables[0] = problem.x0
    multipliers = np.zeros((1, structure.equalities + structure.inequalities))
    for name, block in model.variables.items():
        _copy(warm.get(name), labels.get(name), variables, block.indices)
    for name, span in problem.rows.items():
        _copy(warm.get(name), labels.get(name), multipliers, np.arange(span.start, span.stop))
    _align_angles(model, variables[0])
    lam, pi = np.split(multipliers[0], [structure.equalities])
    return Start(variables[0], lam, pi, variables[1], variables[2])


def pairs(labels: Indices) -> Indices:
    """Two labels for each, as for the two balances of a bus or the two ends of a branch."""
    return 2 * labels[:, None] + np.arange(2)


def _copy(source: Block | None, labels: Indices | None, target: Vector, places: Indices) -> None:
    if source is None or len(source.values) != len(target):
        return
    if source.labels is None or labels is None or np.array_equal(source.labels, labels):
        if source.values.shape[1] == len(places):
            target[:, places] = source.values
    elif len(labels) == len(places) and len(source.labels) == source.values.shape[1]:
        _, old, new = np.intersect1d(source.labels, labels, return_indices=True)
        target[:, places[new]] = source.values[:, old]


def _align_angles(model: Model, x: Vector) -> None:
    """Turn each island as a whole to meet its reference, which a new island has only now got."""
    buses = model.network.buses
    turn = np.zeros(buses.island.max() + 1)
    turn[buses.island[buses.references]] = (buses.va - x[model.va])[buses.references]
    x[model.va] += turn[buses.island]


def _labels(model: Model) -> dict[str, Indices]:
    network = model.network
    buses, units, branches = network.buses.number, network.generators.rows, network.branches.rows
    lines, (below, above) = network.dc_lines.rows, limited_branches(network)
    owners = {"va": buses, "vm": buses, "pg": units, "qg": units}
    owners |= dict.fromkeys(("dc_pf", "dc_qf", "dc_qt"), lines)
    labels = owners | model.labels
    labels["balance"] = pairs(buses)[:, : 1 if is_dc(network) else 2].ravel()
    labels["flow"] = pairs(branches[rated_branches(network)]).T.ravel()
    labels["angle_min"], labels["angle_max"] = branches[below], branches[above]
    owners |= {"load": buses, "flow": branches, "angle": branches}
    for name, slack in model.slacks.items():
        if (owner := owners.get(name.removesuffix("_min").removesuffix("_max"))) is not None:
            labels[f"{name}.slack"] = owner[slack.positions]
            labels.setdefault(name, owner[slack.positions])
    for name, costs, rows in (
        ("pg_cost", network.active_costs, units),
        ("qg_cost", network.reactive_costs, units),
    ):
        if name in model.variables and costs is not None:
            owner = costs.segment_owner
            owner = rows[owner[np.bincount(owner)[owner] > 1]]  # a straight cost has no variable
            labels[name] = np.unique(owner)
            segment = np.arange(len(owner)) - np.searchsorted(owner, owner)
            labels[f"{name}_lines"] = (owner << 20) + segment
    return labels
