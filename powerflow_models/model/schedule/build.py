"""A horizon as one OPF: that of its joined periods, with the pieces that tie them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from powerflow_models.case import Case
from powerflow_models.model.builder import Model
from powerflow_models.model.formulation import Formulation, Opf, build_opf
from powerflow_models.model.nlp import OpfProblem
from powerflow_models.model.schedule.horizon import Horizon
from powerflow_models.model.schedule.ties import ramps, storage
from powerflow_models.model.schedule.views import ScheduleModel
from powerflow_models.network.elements import Indices
from powerflow_models.network.relaxations import LIMITS

SchedulePiece = Callable[[ScheduleModel], None]


@dataclass
class Ties:
    """The piece that makes separate periods a schedule."""

    horizon: Horizon
    formulation: Formulation
    pieces: Sequence[SchedulePiece]
    directions: Indices | None = None
    """Of storage, by [period, unit]."""
    custom_names: list[str] = field(default_factory=list)
    """Of all that `pieces` added."""

    def __call__(self, model: Model) -> None:
        ramps(model, self.horizon)
        storage(model, self.horizon, self.directions)
        if not self.pieces:
            return
        view, built_in = ScheduleModel(model, self.horizon, self.formulation), _names(model)
        for piece in self.pieces:
            piece(view)
        view.finish()
        self.custom_names = [name for name in _names(model) if name not in built_in]


def build_schedule(ties: Ties, like: Opf | None = None) -> Opf:
    horizon, formulation = ties.horizon, ties.formulation
    joined = horizon.copies.joined
    joined.fields |= _repeated_constraints(horizon.case, len(horizon))
    opf = build_opf(joined, replace(formulation, pieces=[ties]), like)
    if not formulation.prices or (horizon.hours == 1).all():
        return opf
    model = opf.problem.model  # the price of a soft limit is for an hour
    hours = np.ones(model.size)
    for kind, slack in model.slacks.items():
        hours[slack.variables] = horizon.hours[slack_periods(model, kind, horizon)]
    for part in model.cost.linear:
        part.coefficients[:] *= hours[part.variables]
    return opf._replace(problem=OpfProblem(model))


def _names(model: Model) -> dict[str, object]:
    sides = {f"{name}.{side}" for name, each in model.sides.items() for side in each}
    rows = {n: None for n in model.equalities | model.inequalities if n not in sides}
    return {**model.variables, **model.expressions, **rows}


def slack_periods(model: Model, kind: str, horizon: Horizon) -> Indices:
    """The period of each slack of one kind of the network's limits."""
    table = LIMITS[kind][0] if kind in LIMITS else "bus"
    return horizon.period_of(table, model.network.rows(table)[model.slacks[kind].positions])


def _repeated_constraints(case: Case, periods: int) -> dict[str, object]:
    """MATPOWER's own linear constraints hold in each period."""
    if "A" not in case.fields or 0 in np.shape(case.fields["A"]):
        return {}
    matrix = sparse.csc_array(case.fields["A"], dtype=np.float64)
    edges = [*np.cumsum([0, *[len(case.bus)] * 2, *[len(case.gen)] * 2]), matrix.shape[1]]
    each = sparse.eye_array(periods)
    blocks = [sparse.kron(each, matrix[:, edges[at] : edges[at + 1]]) for at in range(5)]
    vectors = {name: case.fields.get(name, ()) for name in ("l", "u", "z0", "zl", "zu")}
    dense = {name: v.toarray() if sparse.issparse(v) else v for name, v in vectors.items()}
    tiled = {name: np.tile(np.ravel(values), periods) for name, values in dense.items()}
    return {"A": sparse.hstack(blocks, "csc"), **tiled}
