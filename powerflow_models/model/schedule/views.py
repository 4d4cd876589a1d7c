"""What a custom piece of a schedule sees: all the periods, or one as if it were an OPF."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from powerflow_models.model.branch_state import BranchState
from powerflow_models.model.builder import Model, OperatingPoint, Rows, Variables
from powerflow_models.model.expressions import Expression
from powerflow_models.model.formulation import Formulation
from powerflow_models.model.schedule.horizon import Horizon
from powerflow_models.model.terms import Combination
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.network.equations import BranchEnds

_BY_PERIOD = ("va", "vm", "pg", "qg", "charge", "discharge", "energy")


class ScheduleModel:
    """The model of a schedule, or of one window of a rolling one. All is per unit, and costs in $.

    `va`, `vm`, `pg` and `qg` hold the variables by [period, position], and `charge`, `discharge`
    and `energy` those of the working storage. It has the methods of `Model` that add variables,
    constraints and costs, make expressions, and find positions. Each of `periods` is a `Model`.
    """

    _OF_THE_WHOLE = (
        "add_variables add_equalities add_inequalities constrain add_cost linear elementwise "
        "nonlinear start_of"
    )
    _OF_A_PERIOD = "bus_positions generator_positions branch_positions"

    def __init__(self, whole: Model, horizon: Horizon, formulation: Formulation) -> None:
        if np.diff(horizon.copies.positions(whole.network, "gen") >= 0, axis=0).any():
            problem = "custom pieces need the same units in every period"
            raise ValueError(f"{problem}; give a unit an availability of 0, not a status")
        self._whole, self._period = whole, partial(_PeriodModel, whole, horizon, formulation)
        self.case, self.hours, self.labels = horizon.case, horizon.hours, horizon.labels
        self.first = horizon.periods.start
        """The place of the first period in the whole series."""
        self.va, self.vm, self.pg, self.qg, self.charge, self.discharge, self.energy = (
            whole.indices(name).reshape(len(horizon), -1) for name in _BY_PERIOD
        )

    @cached_property
    def periods(self) -> list["_PeriodModel"]:
        """A piece written for `solve_opf` takes any of these. Its names get [period] appended."""
        return list(map(self._period, range(len(self.hours))))

    def finish(self) -> None:
        """Count what the periods' pieces added to their hourly costs for as long as they last."""
        total = self._whole.cost
        for period, hours in zip(vars(self).get("periods", ()), self.hours, strict=False):
            total.constant += hours * period.cost.constant
            for part in period.cost.linear:
                total.add_linear(part.rows, part.variables, hours * part.coefficients)
            weight = sparse.csr_array([[hours]])
            total.terms += [Combination(weight, term) for term in period.cost.terms]

    def __getattr__(self, name: str) -> Any:
        if name in self._OF_THE_WHOLE.split():
            return getattr(self._whole, name)
        if name in self._OF_A_PERIOD.split():
            return getattr(self.periods[0], name)
        raise AttributeError(f"a schedule's model has no {name}; each of its `periods` is a Model")


class _PeriodModel(Model):
    def __init__(self, whole: Model, horizon: Horizon, formulation: Formulation, at: int) -> None:
        def own(values: Any) -> Any:
            return values.reshape(len(horizon), -1)[at]

        self._whole, self._hours = whole, horizon.hours[at]
        self._suffix = f"[{horizon.periods[at]}]"
        self.case = horizon.copies.cases[at]
        self.network = formulation.network(self.case, costs=whole.network.active_costs is not None)
        self.start = OperatingPoint(*map(own, whole.start))
        self.variables = {
            name: Variables(*map(own, whole.variables[name])) for name in OperatingPoint._fields
        }
        self.vm, self.va, self.pg, self.qg = (block.indices for block in self.variables.values())
        self.branches = BranchState(BranchEnds.of(self.network.branches), self.va, self.vm)
        self.equalities, self.inequalities, self.cost = {}, {}, Rows(np.zeros(1))
        self._buses = own(np.arange(len(whole.va)))

    @property
    def size(self) -> int:  # type: ignore[override]
        return self._whole.size

    def add_variables(self, name: str, *values: Any, **bounds: Any) -> Indices:
        indices = self._whole.add_variables(name + self._suffix, *values, **bounds)
        self.variables[name] = self._whole.variables[name + self._suffix]
        return indices

    def add_equalities(self, name: str, constant: ArrayLike) -> Rows:
        self.equalities[name] = self._whole.add_equalities(name + self._suffix, constant)
        return self.equalities[name]

    def add_inequalities(self, name: str, constant: ArrayLike) -> Rows:
        self.inequalities[name] = self._whole.add_inequalities(name + self._suffix, constant)
        return self.inequalities[name]

    def constrain(self, name: str, expression: Expression, **bounds: ArrayLike) -> None:
        self._whole.constrain(name + self._suffix, expression, **bounds)

    def add_cost(self, name: str, expression: Expression) -> None:
        self._whole.add_cost(name + self._suffix, expression * self._hours)

    def inject_active(self, buses: Any, variables: ArrayLike, factor: ArrayLike = 1.0) -> None:
        self._whole.inject_active(self._buses[buses], variables, factor)

    def inject_reactive(self, buses: Any, variables: ArrayLike, factor: ArrayLike = 1.0) -> None:
        self._whole.inject_reactive(self._buses[buses], variables, factor)

    def start_of(self, variables: Indices) -> Vector:
        return self._whole.start_of(variables)
