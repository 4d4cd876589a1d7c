"""The blank form that the pieces of an OPF fill in: named variables, constraints and costs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from powerflow_models.case import Case
from powerflow_models.model.branch_state import BranchState
from powerflow_models.model.end_functions import (
    ACTIVE,
    AdjustableBranches,
    AdjustableFlow,
    EndFunction,
)
from powerflow_models.model.expressions import Expression
from powerflow_models.model.terms import Dense, Elementwise, Selection, Term
from powerflow_models.network.controls import Device, positions
from powerflow_models.network.dc import DcBranches, is_dc
from powerflow_models.network.elements import Indices, Network, State, Vector
from powerflow_models.network.equations import BranchEnds


def _whole(given: ArrayLike) -> Indices:
    indices = np.asarray(given)
    if indices.dtype.kind not in "iu" and indices.size:
        raise TypeError(f"indices must be integers, not {indices.dtype}")
    return indices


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
    limit: Vector | float = np.inf
    """What `screen` was given."""

    def add_linear(self, rows: ArrayLike, variables: ArrayLike, coefficients: ArrayLike) -> None:
        """Add coefficient * variable to each row; the three arguments broadcast."""
        shape = np.broadcast(rows, variables, coefficients).shape
        entries = Linear(np.empty(shape, np.intp), np.empty(shape, np.intp), np.empty(shape))
        entries.rows[...], entries.variables[...] = _whole(rows), _whole(variables)
        entries.coefficients[...] = coefficients
        self.linear.append(Linear(*(part.ravel() for part in entries)))  # type: ignore[arg-type]

    def add_term(self, term: Term) -> None:
        self.terms.append(term)

    def screen(self, limit: ArrayLike) -> None:
        """Let the solver leave out each inequality while it has much of its `limit` to spare.

        `limit` is how far below zero a row lies when nothing presses on it, such as a rating.
        """
        sizes = np.full(len(self), limit, np.float64)
        self.limit = np.where(sizes > 0, sizes, np.inf)

    def __len__(self) -> int:
        return len(self.constant)


class Variables(NamedTuple):
    indices: Indices
    lower: Vector
    upper: Vector
    start: Vector


class Slack(NamedTuple):
    """Variables by which some limits may be violated."""

    positions: Indices
    """Whose limit each variable loosens: a place in the network, or an entry of a constraint."""
    variables: Indices
    scale: Vector
    """How far the limit moves for one unit of the variable."""


class OperatingPoint(NamedTuple):
    """Where a solve starts, in per unit."""

    vm: Vector
    va: Vector
    pg: Vector
    qg: Vector


class Model:
    """Begins with the variables `va`, `vm`, `pg` and `qg`, and a cost of zero. All is per unit."""

    case: Case
    """The tables that the network was made from."""

    def __init__(self, network: Network, start: OperatingPoint) -> None:
        self.network, self.start = network, start
        self.variables: dict[str, Variables] = {}
        self.equalities: dict[str, Rows] = {}
        self.inequalities: dict[str, Rows] = {}
        self.cost = Rows(np.zeros(1))
        self.size = 0
        self.expressions: dict[str, Expression] = {}
        """What `constrain` and `add_cost` were given."""
        self.sides: dict[str, dict[str, Indices]] = {}
        """For each name given to `constrain`, its blocks of rows and the entries in each."""
        self.slacks: dict[str, Slack] = {}
        self.labels: dict[str, Indices] = {}
        """For a block that changes between models, whose each entry is: a warm start follows it."""
        self.devices: dict[str, list[Device]] = {}
        """The controls that are free, under the names of their variables."""
        self.adjustable: AdjustableBranches | None = None
        """The AC branches with such a control. In `branches` they carry nothing."""
        self.pivot_groups: dict[str, Indices] = {}
        """For variables or equalities that are pivoted apart from the buses: a group for each
        entry, numbered within the block, or -1. See `Structure.groups`."""
        self.tie_break: Term | None = None
        """A part of the cost that only chooses among equal solutions, and is not reported."""
        self.held = np.empty(0, np.intp)
        """The variables that are kept at a set-point, which no soft limit loosens."""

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
        if first.ndim != 1:
            raise ValueError(f"the start of {name!r} must be a vector, not of shape {first.shape}")
        bounds = _bounds(name, len(first), lower, upper)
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

    def active_rows(self, buses: ArrayLike) -> Indices:
        """The rows of `balance` for active power. Under AC, the reactive row follows each."""
        return _whole(buses) * (1 if is_dc(self.network) else 2)

    def inject_active(
        self, buses: ArrayLike, variables: ArrayLike, factor: ArrayLike = 1.0
    ) -> None:
        """Feed factor * variable into each bus as active power."""
        self.equalities["balance"].add_linear(
            self.active_rows(buses), variables, np.negative(factor)
        )

    def inject_reactive(
        self, buses: ArrayLike, variables: ArrayLike, factor: ArrayLike = 1.0
    ) -> None:
        """Feed factor * variable into each bus as reactive power, which the DC model ignores."""
        if not is_dc(self.network):
            rows = self.active_rows(buses) + 1
            self.equalities["balance"].add_linear(rows, variables, np.negative(factor))

    def constrain(
        self,
        name: str,
        expression: Expression,
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        """Keep each entry of an expression between its bounds. Equal bounds make an equality."""
        self._name(name, expression)
        low, high = _bounds(name, len(expression), lower, upper)
        require_room(name, low, high)
        self.sides[name] = {}
        for side, chosen, sign, limit, add in (
            ("equal", low == high, 1.0, high, self.add_equalities),
            ("lower", (low < high) & (low > -np.inf), -1.0, low, self.add_inequalities),
            ("upper", (low < high) & (high < np.inf), 1.0, high, self.add_inequalities),
        ):
            if chosen.any():
                excess = (expression[chosen] - limit[chosen]) * sign
                add(f"{name}.{side}", excess.constant).terms.extend(excess.terms())
                self.sides[name][side] = np.flatnonzero(chosen)

    def add_cost(self, name: str, expression: Expression) -> None:
        """Add the sum of an expression to the objective, in $/h (or MW, for losses)."""
        self._name(name, expression)
        total = expression.sum()
        self.cost.constant += total.constant
        self.cost.terms.extend(total.terms())

    def linear(self, variables: ArrayLike) -> Expression:
        """The variables themselves, as an expression."""
        chosen = _inside(variables, self.size, "variable")
        return Expression.of(Selection(chosen), len(chosen))

    def elementwise(
        self,
        variables: ArrayLike,
        function: Callable[[Vector], ArrayLike],
        slope: Callable[[Vector], ArrayLike],
        curvature: Callable[[Vector], ArrayLike],
    ) -> Expression:
        """A function of each variable, given with its first and second derivatives."""
        chosen = _inside(variables, self.size, "variable")
        return Expression.of(Elementwise(chosen, function, slope, curvature), len(chosen))

    def nonlinear(
        self,
        variables: ArrayLike,
        function: Callable[[Vector], ArrayLike],
        jacobian: Callable[[Vector], Any],
        hessian: Callable[[Vector, Vector], Any],
    ) -> Expression:
        """Any function of a few variables v. `hessian(v, w)` is that of `w @ function(v)`."""
        chosen = _inside(variables, self.size, "variable")
        if len(np.unique(chosen)) < len(chosen):
            raise ValueError("the variables of a nonlinear function must be distinct")
        rows = np.size(function(self.start_of(chosen)))
        return Expression.of(Dense(chosen, rows, function, jacobian, hessian), rows)

    def active_flows(self, branches: ArrayLike) -> tuple[Expression, Expression]:
        """The active power into some branches, at their from ends and at their to ends."""
        chosen = _inside(branches, len(self.network.branches), "branch position")
        if isinstance(dc := self.network.branches, DcBranches):
            here, there = (self.linear(self.va[end[chosen]]) for end in (dc.from_bus, dc.to_bus))
            flow = (here - there - dc.shift[chosen]) * dc.susceptance[chosen]
            if "shift" in self.devices:
                free, shift = positions(self.devices["shift"]), self.variables["shift"].indices
                by_shift = np.equal.outer(chosen, free) * dc.susceptance[free]
                flow -= (self.linear(shift) - dc.shift[free]).premultiplied(by_shift)
            return flow, -flow
        state = BranchState(self.branches.ends.select(chosen), self.va, self.vm)
        both = Expression.of(EndFunction(state, ACTIVE, 1.0), 2 * len(chosen))
        if self.adjustable:
            total = len(self.network.branches)
            rows = self.adjustable.positions + np.array([[0], [total]])
            every = Expression.of(
                AdjustableFlow(self.adjustable, ACTIVE, rows, 2 * total), 2 * total
            )
            both += every[np.concatenate([chosen, chosen + total])]
        return both[: len(chosen)], both[len(chosen) :]

    def bus_positions(self, numbers: ArrayLike) -> Indices:
        """Where buses are in the network and in `va` and `vm`, from their numbers."""
        return _positions(self.network.buses.number, numbers, "bus")

    def generator_positions(self, rows: ArrayLike) -> Indices:
        """Where units are in the network and in `pg` and `qg`, from their rows (from 0)."""
        return _positions(self.network.generators.rows, rows, "generator row")

    def branch_positions(self, rows: ArrayLike) -> Indices:
        """Where branches are in the network, from their rows (from 0)."""
        return _positions(self.network.branches.rows, rows, "branch row")

    def indices(self, name: str) -> Indices:
        """Those of a block of variables, or none if the model has no such block."""
        return self.variables[name].indices if name in self.variables else self.va[:0]

    def state(self, x: Vector) -> State:
        return State(*(x[self.indices(name)] for name in State._fields))

    def start_of(self, variables: Indices) -> Vector:
        return np.concatenate([block.start for block in self.variables.values()])[variables]

    def _name(self, name: str, expression: Expression) -> None:
        if not isinstance(expression, Expression):
            raise TypeError(
                f"{name!r} needs an expression, such as model.linear(variables), "
                f"not {type(expression).__name__}"
            )
        self._claim(name)
        self.expressions[name] = expression

    def _claim(self, name: str) -> None:
        for taken in (self.variables, self.equalities, self.inequalities, self.expressions):
            if name in taken:
                raise ValueError(f"the model already has something named {name!r}")


def _bounds(name: str, size: int, lower: ArrayLike, upper: ArrayLike) -> Vector:
    bounds = np.empty((2, size))
    try:
        bounds[0], bounds[1] = lower, upper
    except ValueError:
        raise ValueError(f"each bound of {name!r} must be one number, or {size}") from None
    return bounds


def require_room(name: str, lower: Vector, upper: Vector) -> None:
    for at in np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf))):
        raise ValueError(f"{name}[{at}]: no value lies between {lower[at]:g} and {upper[at]:g}")


def _inside(given: ArrayLike, size: int, what: str) -> Indices:
    indices = np.array(_whole(given), np.intp, ndmin=1)
    if indices.ndim != 1:
        raise ValueError(f"indices must be a vector, not of shape {indices.shape}")
    for index in indices[(indices < 0) | (indices >= size)]:
        raise ValueError(f"there is no {what} {index}; the model has {size}, counted from 0")
    return indices


def _positions(labels: NDArray[np.integer], wanted: ArrayLike, what: str) -> Indices:
    place = {label: position for position, label in enumerate(labels.tolist())}
    if np.asarray(wanted).dtype == bool:
        raise TypeError(f"give each {what} by its number, not by a mask")
    try:
        return np.array([place[label] for label in np.ravel(wanted).tolist()], np.intp)
    except KeyError as missing:
        raise ValueError(f"{what} {missing} is not in the case, or is out of service") from None


Piece = Callable[[Model], None]
"""One part of an OPF. It adds its own variables, constraints and costs to the model."""
