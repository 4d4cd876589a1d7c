"""Turn a filled-in model into a problem for the engine."""

import numpy as np

from nlpipm import Pattern, Structure
from nlpipm.problem import joined
from powerflow_models.model.builder import Linear, Model, Rows, Term
from powerflow_models.network.elements import Indices, Vector


class _Stack:
    """Several blocks of rows as one vector function."""

    def __init__(self, blocks: dict[str, Rows], first_row: int = 0) -> None:
        self.spans: dict[str, slice] = {}
        self.terms: list[tuple[slice, Term]] = []
        linear: list[Linear] = []
        row = first_row
        for name, block in blocks.items():
            self.spans[name] = span = slice(row, row + len(block))
            self.terms += [(span, term) for term in block.terms]
            for part in block.linear:
                if len(part.rows) and part.rows.view(np.uintp).max() >= len(block):
                    raise ValueError(f"{name} has {len(block)} rows, but a term lies outside them")
                linear.append(part._replace(rows=part.rows + row))
            row += len(block)
        self.count = row - first_row
        self._rows = slice(first_row, row)
        self._constant = np.concatenate([np.empty(0), *(b.constant for b in blocks.values())])
        self.limits = np.empty(row)
        for name, block in blocks.items():
            self.limits[self.spans[name]] = block.limit
        self.limits = self.limits[first_row:]
        self._linear = joined(part[:2] for part in linear)
        self._coefficients = np.concatenate([np.empty(0), *(part.coefficients for part in linear)])
        self.patterns = [self._linear] + [
            Pattern(term.jacobian_pattern.rows + span.start, term.jacobian_pattern.columns)
            for span, term in self.terms
        ]

    def write_values(self, x: Vector, out: Vector) -> None:
        out[self._rows] = self._constant
        if len(self._coefficients):
            np.add.at(out, self._linear.rows, self._coefficients * x[self._linear.columns])
        for span, term in self.terms:
            out[span] += term.values(x)

    def jacobian(self, x: Vector) -> list[Vector]:
        return [self._coefficients, *(term.jacobian(x) for _, term in self.terms)]


class OpfProblem:
    """A `StructuredProblem`. `rows` gives the place of each named block among (g, h)."""

    def __init__(self, model: Model) -> None:
        self.model = model
        _, self.lower, self.upper, self.x0 = (
            np.concatenate(parts) for parts in zip(*model.variables.values(), strict=True)
        )
        self._g = _Stack(model.equalities)
        self._h = _Stack(model.inequalities, self._g.count)
        self._f = _Stack({"cost": model.cost})
        self.rows = self._g.spans | self._h.spans
        self._gradient_columns = joined(self._f.patterns).columns
        terms = [term for stack in (self._f, self._g, self._h) for _, term in stack.terms]
        patterns = {id(term.hessian_pattern): term.hessian_pattern for term in terms}
        self.structure = Structure(
            equalities=self._g.count,
            inequalities=self._h.count,
            jacobian=joined(self._g.patterns + self._h.patterns),
            hessian=joined(patterns.values()),
            groups=self._groups(),
            defined_outside_bounds=True,
            x_scale=1.0,  # all is per unit
            multiplier_guess=np.zeros(self._g.count),  # fitting them costs more than it saves
            limit_sizes=self._h.limits,
        )
        self._x, self._key = self.x0, b""

    def values(self, x: Vector) -> tuple[float, Vector]:
        x = self._same_array(x)
        cost, constraints = np.empty(1), np.empty(self._g.count + self._h.count)
        self._f.write_values(x, cost)
        self._g.write_values(x, constraints)
        self._h.write_values(x, constraints)
        return float(cost[0]), constraints

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        x = self._same_array(x)
        gradient = np.zeros(len(x))
        np.add.at(gradient, self._gradient_columns, np.concatenate(self._f.jacobian(x)))
        return gradient, np.concatenate(self._g.jacobian(x) + self._h.jacobian(x))

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        x = self._same_array(x)
        sums: dict[int, Vector] = {}
        for stack, weights in (
            (self._f, np.array([objective_weight])),
            (self._g, multipliers),
            (self._h, multipliers),
        ):
            for span, term in stack.terms:
                key, values = id(term.hessian_pattern), term.hessian(x, weights[span])
                sums[key] = sums[key] + values if key in sums else values
        return np.concatenate([np.empty(0), *sums.values()])

    def _same_array(self, x: Vector) -> Vector:
        """One array for one point, so that the terms can share work by its identity."""
        if (key := x.tobytes()) != self._key:
            self._x, self._key = np.array(x, np.float64), key
        return self._x

    def _groups(self) -> Indices:
        """A bus's voltage variables and balance rows are pivoted together."""
        model = self.model
        groups = np.full(model.size + self._g.count, -1)
        groups[model.va] = groups[model.vm] = buses = np.arange(len(model.va))
        balance = groups[model.size :][self.rows["balance"]]
        balance[:] = buses.repeat(len(balance) // len(buses))
        return groups
