"""Turn a filled-in model into a problem for the engine."""

from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from nlpipm import Structure
from nlpipm.problem import joined
from powerflow_models.model.branch_state import EndTerm
from powerflow_models.model.builder import Model
from powerflow_models.model.stack import Stack
from powerflow_models.network.elements import Indices, Vector


class _SameArray:
    """One array for one point, so that the terms can share work by its identity."""

    _key = b""

    def __call__(self, x: Vector) -> Vector:
        if (key := np.asarray(x, np.float64).tobytes()) != self._key:
            self._x, self._key = np.frombuffer(key), key
        return self._x


class OpfProblem:
    """A `StructuredProblem`. `rows` gives the place of each named block among (g, h)."""

    def __init__(self, model: Model) -> None:
        self.model = model
        _, self.lower, self.upper, self.x0 = (
            np.concatenate(parts) for parts in zip(*model.variables.values(), strict=True)
        )
        self._g = Stack(model.equalities)
        self._h = self._narrow_h = Stack(model.inequalities, self._g.count)
        self._f = Stack({"cost": model.cost})
        self._constant = np.concatenate([self._g.constant, self._h.constant])
        self.rows = self._g.spans | self._h.spans
        self._gradient_columns = joined(self._f.patterns).columns
        terms = [term for stack in (self._f, self._g, self._h) for _, term in stack.terms]
        patterns = {id(term.hessian_pattern): term.hessian_pattern for term in terms}
        self._hessian_pattern = joined(patterns.values())
        self.structure = Structure(
            equalities=self._g.count,
            inequalities=self._h.count,
            jacobian=joined(self._g.patterns + self._h.patterns),
            hessian=self._hessian_pattern,
            groups=self._groups(),
            defined_outside_bounds=True,
            x_scale=1.0,  # all is per unit
            multiplier_guess=np.zeros(self._g.count),  # fitting them costs more than it saves
            limit_sizes=self._limit_sizes(),
        )
        self._same_array = _SameArray()

    def narrowed(self, inequalities: Indices) -> Self:
        """The same problem, with the derivatives of only these inequalities."""
        wanted = np.zeros(self._g.count + self._h.count, bool)
        wanted[self._g.count + inequalities] = True
        part = copy(self)
        part._narrow_h = self._h.narrowed(wanted)
        jacobian = joined(self._g.patterns + part._narrow_h.patterns)
        part.structure = replace(self.structure, jacobian=jacobian)
        return part

    def values(self, x: Vector) -> tuple[float, Vector]:
        x = self._same_array(x)
        cost, constraints = self._f.constant.copy(), self._constant.copy()
        self._f.add_values(x, cost)
        self._g.add_values(x, constraints)
        self._h.add_values(x, constraints)
        return cost.item(), constraints

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        x = self._same_array(x)
        slopes = np.concatenate(self._f.jacobian(x))
        gradient = np.bincount(self._gradient_columns, slopes, len(x)).astype(float, copy=False)
        return gradient, np.concatenate(self._g.jacobian(x) + self._narrow_h.jacobian(x))

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        x = self._same_array(x)
        total = np.empty(len(self._hessian_pattern.rows))
        parts: dict[int, Vector] = {}
        end = 0
        for stack, weights in (
            (self._f, np.array([objective_weight])),
            (self._g, multipliers),
            (self._narrow_h, multipliers),
        ):
            for span, term in stack.terms:
                if (part := parts.get(key := id(term.hessian_pattern))) is None:
                    values = term.hessian(x, weights[span])
                    part = parts[key] = total[end : (end := end + len(values))]
                    part[:] = values
                elif isinstance(term, EndTerm):
                    term.add_hessian(x, weights[span], part)
                else:
                    part += term.hessian(x, weights[span])
        return total

    def _limit_sizes(self) -> Vector:
        sizes = np.empty(self._g.count + self._h.count)
        for name, block in self.model.inequalities.items():
            sizes[self.rows[name]] = block.limit
        return sizes[self._g.count :]

    def _groups(self) -> Indices:
        """A bus's voltage variables and balance rows are pivoted together."""
        model = self.model
        groups = np.full(model.size + self._g.count, -1)
        groups[model.va] = groups[model.vm] = buses = np.arange(len(model.va))
        balance = groups[model.size :][self.rows["balance"]]
        balance[:] = buses.repeat(len(balance) // len(buses))
        for name, local in model.pivot_groups.items():
            is_row = name in model.equalities
            members = np.arange(len(local)) + (
                model.size + self.rows[name].start if is_row else model.variables[name].indices[0]
            )
            groups[members] = np.where(local < 0, -1, groups.max() + 1 + local)
        return groups
