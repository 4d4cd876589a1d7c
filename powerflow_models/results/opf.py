"""The results of an OPF."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from nlpipm import Iteration, Result, Status
from powerflow_models.case import Case
from powerflow_models.model.formulation import Opf
from powerflow_models.model.pieces.bids import moves
from powerflow_models.network.elements import Network, State, Vector
from powerflow_models.network.relaxations import Diagnosis, equipment, listed
from powerflow_models.results.base import Results
from powerflow_models.results.binding import binding_limits
from powerflow_models.results.controls import control_table, transformer_columns, with_settings
from powerflow_models.results.equipment_tables import Columns, bus_table
from powerflow_models.results.multipliers import Multipliers
from powerflow_models.results.price_parts import PARTS, price_parts
from powerflow_models.results.slacks import relaxations
from powerflow_models.results.table import DeferringTable, Table, attributes

_LEAST_MOVE = 0.005  # MW

# The engine's own advice is about x0 and derivatives, which the user of a case does not give.
ADVICE = {
    Status.ACCEPTABLE: "Found a local optimum to a little less than the tolerance.",
    Status.INFEASIBLE: (
        "Locally infeasible (not proven): no operating point was found that meets every limit. "
        "A diagnosis would look for the limits to relax."
    ),
    Status.UNBOUNDED: (
        "The objective falls without limit. Look for an infinite limit on a generator, a DC line "
        "or a variable of your own."
    ),
    Status.ITERATION_LIMIT: "Reached the iteration limit. Allow more, or try another start.",
    Status.TIME_LIMIT: "Reached the time limit. Allow more time.",
    Status.NUMERICAL_FAILURE: (
        "The solver stopped making progress. Try another start or method, or a looser tolerance, "
        "and look for impedances near zero and voltages without limits."
    ),
}


class OpfResults(Results):
    """For an infeasible case the tables show the point of least violation, without prices."""

    def __init__(
        self,
        opf: Opf,
        results: tuple[Result, ...],
        seconds: float,
        diagnosis: Diagnosis | None = None,
    ) -> None:
        self._opf, self._results, self._model = opf, results, opf.problem.model
        self._network = self._model.network
        if self._model.devices:
            self._network = with_settings(self._model, results[-1].x)
        self._flow_limit = opf.formulation.flow_limit or self._flow_limit
        self.case, self.seconds, self.diagnosis = opf.case, seconds, diagnosis
        self.problem, self.result = opf.problem, results[-1]
        """The per-unit problem that the tables come from, and the engine's result for it."""
        self.method, self.backend = self.result.method, self.result.backend
        self.model, self.minimised = opf.formulation.model, opf.formulation.objective
        self.iterations = sum(result.iterations for result in results)
        self.status = Status.INFEASIBLE if diagnosis else self.result.status
        self.objective = math.nan if self.status is Status.INFEASIBLE else self.result.objective
        if self._model.slacks and self.success:
            used = relaxations(self._model, self.result.x, with_margin=False)
            self.violations = opf.switched_off + used
        self.message = diagnosis.message if diagnosis else self._message()

    @property
    def history(self) -> tuple[Iteration, ...]:
        """The iterations of every solve; those of `result` come last."""
        return tuple(row for result in self._results for row in result.history)

    @cached_property
    def controls(self) -> Table:
        """A row for each tap, phase shift and switched shunt that was free."""
        return control_table(self._model, self.result.x)

    @cached_property
    def buses(self) -> Table:
        """The parts of the prices take a factorisation, which waits until they are read."""
        columns = self._extra("buses")
        point = self.case, self._network, self._state
        table = DeferringTable(bus_table(*point, columns))
        # When losses are minimised, `lmp` leaves out the MW that is delivered.
        delivered = float(self.minimised == "losses")
        table.defer(PARTS, partial(_split_prices, *point, columns, delivered))
        return table

    def value(self, name: str) -> Vector:
        """The values of the variables, constraint or cost that a piece added under this name."""
        model, x = self._model, self.result.x
        self._require(name, model.variables | model.expressions | self.problem.rows)
        if name in model.variables:
            return x[model.variables[name].indices]
        if name in model.expressions:
            return model.expressions[name].at(x)
        return self.problem.values(x)[1][self.problem.rows[name]]

    def multiplier(self, name: str) -> Vector:
        """How far the objective falls as the bounds of a constraint or variable rise by one."""
        self._require(name, self._model.variables | self._model.sides | self.problem.rows)
        return self._priced(self._multipliers.by_name(name))

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self.case.name}: {self.status}, "
            f"objective {self.objective:.8g}, {self.iterations} iterations>"
        )

    @cached_property
    def _state(self) -> State:  # type: ignore[override]
        return self._model.state(self.result.x)

    @cached_property
    def _multipliers(self) -> Multipliers:
        return Multipliers(self._opf, self.result)

    def _priced(self, values: Vector) -> Vector:
        return np.full(len(values), np.nan) if self.status is Status.INFEASIBLE else values

    def _extra(self, table: str) -> Columns:
        columns = getattr(self._multipliers, table)()
        columns = {heading: self._priced(values) for heading, values in columns.items()}
        if table == "buses" and (shed := self._model.slacks.get("load")):
            load = self._network.buses.load[shed.positions]
            served = self._network.buses.load_at(self._state.vm).copy()
            served[shed.positions] -= load * (self.result.x[shed.variables] / np.abs(load))
            served *= self._network.base_mva
            columns |= {"pd": served.real, "qd": served.imag}
        if table == "generators" and (bids := self._opf.formulation.bids):
            columns |= moves(self._network, bids, self._state.pg)
        if table == "branches" and self._model.devices:
            columns |= transformer_columns(self._model, self.result.x)
        if table == "buses" and "shunt" in self._model.devices:
            columns["bs"] = self._network.buses.shunt.imag * self._network.base_mva
        return columns

    def _moves(self) -> list[tuple[str, float, float]]:
        """Each unit that leaves its schedule, with the MW and their cost; the largest first."""
        if not self._opf.formulation.bids:
            return []
        move, cost = self.generators.move, self.generators.move_cost
        rows = np.argsort(-np.abs(move), kind="stable")[: np.sum(np.abs(move) >= _LEAST_MOVE)]
        return [(equipment(self.case, "gen", row), move[row], cost[row]) for row in rows.tolist()]

    def _message(self) -> str:
        message = ADVICE.get(self.status, self.result.message)
        if self.violations:
            message += f" It holds only if you {listed(self.violations)}."
        return message + self._about_dc_lines()

    def _headline(self) -> dict[str, Any]:
        return {
            "problem": "opf",
            **attributes(self, "model objective minimised"),
            "flow_limit": self._flow_limit,
            **attributes(self, "method backend diagnosis violations"),
            "binding_limits": [each._asdict() for each in binding_limits(self)],
            "controls": self.controls,
            "constraints": {
                name: {"value": self.value(name), "multiplier": self.multiplier(name)}
                for name in self._model.sides
            },
            "variables": {
                name: self.value(name)
                for name in self._model.variables
                if name not in State._fields and not name.endswith((".slack", ".fixed"))
            },
        }

    @staticmethod
    def _require(name: str, known: dict[str, Any]) -> None:
        if name not in known:
            raise KeyError(f"nothing is named {name!r}; the names are {', '.join(known)}")


def _split_prices(
    case: Case, network: Network, state: State, prices: Columns, delivered: float
) -> Table:
    parts = price_parts(network, state, prices["lmp"] + delivered, prices["lmp_q"])
    parts["lmp_energy"] = parts["lmp_energy"] - delivered
    return bus_table(case, network, state, parts)
