"""The blank form that the pieces of an OPF fill in: named variables, constraints and costs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from nlpipm import Pattern
from powerflow_models.equations import BranchEnds
from powerflow_models.network import Indices, Network, Vector
from powerflow_models.voltages import BranchState


class Term(Protocol):
    """A smooth vector function of all the variables, with derivatives on fixed patterns."""

    jacobian_pattern: Pattern
    """Rows count from 0 within the term; columns are the model's variables."""
    hessian_pattern: Pattern
    """One triangle. Terms that share one pattern object are summed before assembly."""

    def values(self, x: Vector) -> Vector: ...

    def jacobian(self, x: Vector) -> Vector: ...

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        """Of `weights @ values(x)`."""


class Linear(NamedTuple):
    rows: Indices
    variables: Indices
    coefficients: Vector


@dataclass(eq=False)
class Rows:
    """Some functions of the variables: a constant plus whatever the pieces add."""

    constant: Vector
    linear: list[Linear] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)

    def add_linear(self, rows: ArrayLike, variables: ArrayLike, coefficients: ArrayLike) -> None:
        """Add coefficient * variable to each row; the three arguments broadcast."""
        shape = np.broadcast(rows, variables, coefficients).shape
        entries = Linear(np.empty(shape, np.intp), np.empty(shape, np.intp), np.empty(shape))
        entries.rows[...], entries.variables[...] = rows, variables
        entries.coefficients[...] = coefficients
        self.linear.append(Linear(*(part.ravel() for part in entries)))  # type: ignore[arg-type]

    def add_term(self, term: Term) -> None:
        self.terms.append(term)

    def __len__(self) -> int:
        return len(self.constant)


class Variables(NamedTuple):
    indices: Indices
    lower: Vector
    upper: Vector
    start: Vector


class OperatingPoint(NamedTuple):
    """Where a solve starts, in per unit."""

    vm: Vector
    va: Vector
    pg: Vector
    qg: Vector
    price: Vector | None = None
    """A guess at each bus's price of active power, in the objective's unit."""


class Model:
    """Begins with the variables `va`, `vm`, `pg` and `qg`, and a cost of zero. All is per unit."""

    def __init__(self, network: Network, start: OperatingPoint) -> None:
        self.network, self.start = network, start
        self.variables: dict[str, Variables] = {}
        self.equalities: dict[str, Rows] = {}
        self.inequalities: dict[str, Rows] = {}
        self.cost = Rows(np.zeros(1))
        self.size = 0

        buses, units = network.buses, network.generators
        slack = np.full(len(buses), np.inf)
        slack[buses.references] = 0.0
        self.va = self.add_variables("va", start.va, buses.va - slack, buses.va + slack)
        self.vm = self.add_variables("vm", start.vm, buses.vm_min, buses.vm_max)
        self.pg = self.add_variables("pg", start.pg, units.p_min, units.p_max)
        self.qg = self.add_variables("qg", start.qg, units.q_min, units.q_max)
        self.branches = BranchState(BranchEnds.of(network.branches), self.va, self.vm)

    def add_variables(
        self, name: str, start: ArrayLike, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Indices:
        """Add a variable for each entry of `start`, and return their indices."""
        self._claim(name)
        first = np.array(start, np.float64, ndmin=1)
        bounds = np.empty((2, len(first)))
        bounds[0], bounds[1] = lower, upper
        indices = np.arange(self.size, self.size + len(first))
        self.variables[name] = Variables(indices, bounds[0], bounds[1], first)
        self.size += len(first)
        return indices

    def add_equalities(self, name: str, constant: ArrayLike) -> Rows:
        """Add rows that must equal zero, one for each entry of `constant`."""
        self._claim(name)
        return self.equalities.setdefault(name, Rows(np.array(constant, np.float64, ndmin=1)))

    def add_inequalities(self, name: str, constant: ArrayLike) -> Rows:
        """Add rows that must be at most zero, one for each entry of `constant`."""
        self._claim(name)
        return self.inequalities.setdefault(name, Rows(np.array(constant, np.float64, ndmin=1)))

    def inject_active(self, buses: Indices, variables: Indices, factor: ArrayLike = 1.0) -> None:
        """Feed factor * variable into each bus as active power."""
        self.equalities["balance"].add_linear(2 * buses, variables, np.negative(factor))

    def inject_reactive(self, buses: Indices, variables: Indices, factor: ArrayLike = 1.0) -> None:
        """Feed factor * variable into each bus as reactive power."""
        self.equalities["balance"].add_linear(2 * buses + 1, variables, np.negative(factor))

    def _claim(self, name: str) -> None:
        if name in self.variables or name in self.equalities or name in self.inequalities:
            raise ValueError(f"the model already has variables or constraints named {name!r}")


Piece = Callable[[Model], None]
"""One part of an OPF. It adds its own variables, constraints and costs to the model."""
