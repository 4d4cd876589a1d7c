"""An OPF with some limits after outages, each of which may be violated at a penalty."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import sparse

from nlpipm import Pattern, Result
from powerflow_models.model.builder import Model, Rows
from powerflow_models.model.nlp import OpfProblem
from powerflow_models.model.security.estimates import Estimates
from powerflow_models.model.security.governed_states import Complementarity, GovernedStates
from powerflow_models.model.security.groups import regrouped
from powerflow_models.model.security.quantities import PENALTY, SLACK_UNIT, Quantities, Quantity
from powerflow_models.model.security.states import ExplicitOutage, OutageStates
from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Complex, Indices, Vector

_MARGIN = 1e-4
"""In p.u., by which an estimated AC limit is tightened. More settles sooner, at a higher cost."""
_SMALLEST_PRICE = 1e-5  # of the dearest


class SecureProblem(OpfProblem):
    """`model` has the base case, and `price` is that of its dearest p.u. of power.

    The `explicit` outages have all their limits, exactly. The `estimates` were made at `centre`.
    """

    def __init__(
        self,
        model: Model,
        quantities: Quantities,
        price: float,
        estimates: Estimates,
        centre: Vector,
        explicit: Sequence[ExplicitOutage],
        redispatch: float,
    ) -> None:
        self.model, self._quantities, self._base_size = model, quantities, model.size
        self._row_keys: dict[str, Indices] = {}
        kind = OutageStates if model.network.governors is None else GovernedStates
        self.states = states = kind(model, explicit, redispatch) if explicit else None
        self.complementarity: Complementarity | None = None
        exact = states.keys(quantities) if states else estimates.key[:0]
        self.keys = np.union1d(exact, estimates.key)
        self.price, self._is_estimated = price, ~np.isin(self.keys, exact)
        self._slack_unit = SLACK_UNIT / quantities.weight[self.keys % len(quantities)]
        self._slacks = model.add_variables("after.slack", np.zeros(len(self.keys)), 0.0)
        model.labels["after.slack"] = self.keys
        model.cost.add_linear(0, self._slacks, price * PENALTY * SLACK_UNIT)
        self._add_estimates("estimated", estimates, centre, _MARGIN * (not is_dc(model.network)))
        if states:
            model.cost.add_linear(0, states.shed, price * PENALTY * SLACK_UNIT)
            is_flow = quantities.of_keys(exact) == Quantity.FLOW
            flows, others = exact[is_flow], states.other_limits(exact[~is_flow], quantities)
            self._add("exact_flow", states.flow_limits(flows, quantities), np.tile(flows, 2))
            self._add_estimates("exact", others, np.zeros(model.size), 0.0)
        if isinstance(states, GovernedStates):
            self.complementarity = states.complementarity(self.keys, self._slacks, quantities)
            model.cost.add_term(self.complementarity)
        super().__init__(model)

    def hardened(self) -> Self:
        """The same problem, in which no limit may be violated."""
        hard = copy(self)
        hard.upper = self.upper.copy()
        hard.upper[self._slacks] = 0.0
        return hard

    def priced(self, result: Result) -> tuple[Indices, Vector]:
        """The keys that bind, and how far the objective falls as each limit eases by 1 p.u."""
        multipliers, prices = np.concatenate([result.lam, result.pi]), np.zeros(len(self.keys))
        rows, room = self.values(result.x)[1], np.full(len(self.keys), np.inf)
        for name, keys in self._row_keys.items():
            at = self.keys.searchsorted(keys)
            np.add.at(prices, at, multipliers[self.rows[name]])
            np.minimum.at(room, at, -rows[self.rows[name]])
        if self.complementarity:  # the slack of a shortfall is in no row but the balance
            spare = np.full(len(result.x), np.inf)
            spare[self.complementarity.gaps] = self.complementarity.sides(result.x)[1]
            spare = spare[self._slacks]
            unmet = np.isinf(room) & (spare < np.inf)
            prices[unmet] = (
                self.price * PENALTY
                + self.complementarity.price
                - result.z_lower[self._slacks[unmet]] / SLACK_UNIT
            )
            room[unmet] = spare[unmet]
        # An interior point leaves a little of both price and room everywhere; the larger counts.
        binds = prices / self.price > np.maximum(room, _SMALLEST_PRICE)
        return self.keys[binds], prices[binds]

    def violations(self, result: Result) -> tuple[float, float]:
        """The weighted sum that the model expects, in p.u., and the estimates' part of it."""
        amounts = result.x[self._slacks] * SLACK_UNIT
        return float(amounts.sum()), float(amounts[self._is_estimated].sum())

    def base_result(self, result: Result, base: OpfProblem) -> Result:
        """The result for the base case alone. A bus's load, and so its price, is in every state."""
        size, structure = len(base.x0), base.structure
        lam = result.lam[: structure.equalities].copy()
        if self.states:
            rows = self.states.energised.repeat(self.states.rows_each, axis=1).nonzero()[1]
            np.add.at(lam[base.rows["balance"]], rows, result.lam[self.rows["after.balance"]])
        return replace(
            result,
            x=result.x[:size],
            objective=base.values(result.x[:size])[0],
            lam=lam,
            pi=result.pi[: structure.inequalities],
            z_lower=result.z_lower[:size],
            z_upper=result.z_upper[:size],
        )

    def _add_estimates(self, name: str, given: Estimates, centre: Vector, margin: float) -> None:
        quantities = self._quantities
        is_round = (quantities.of_keys(given.key) == Quantity.FLOW) & (
            not is_dc(self.model.network)
        )
        for chosen in filter(np.any, (is_round, ~is_round)):
            part = given.where(chosen)
            limit = part.key % len(quantities)
            sign = quantities.sign[limit]
            bound = quantities.bound[limit] - sign * margin / quantities.weight[limit]
            at_zero = part.value.copy()
            np.subtract.at(at_zero, part.row, part.slope * centre[part.variable])
            if chosen is is_round:
                entries = part.slope, (part.row, part.variable)
                size = _SquaredSize(
                    at_zero, sparse.csr_array(entries, (len(bound), len(centre))), bound
                )
                self._add(f"{name}_flow", Rows(-0.5 * bound, terms=[size]), part.key)
            else:
                rows = Rows(sign * (at_zero.real - bound))
                rows.add_linear(part.row, part.variable, sign[part.row] * part.slope.real)
                self._add(name, rows, part.key)

    def _add(self, name: str, rows: Rows, keys: Indices) -> None:
        """Each row gets the slack of its limit, which the two ends of a branch share."""
        model, at, name = self.model, self.keys.searchsorted(keys), f"after.{name}"
        rows.add_linear(np.arange(len(keys)), self._slacks[at], -self._slack_unit[at])
        is_first_end = np.zeros(len(keys), bool)
        is_first_end[np.unique(keys, return_index=True)[1]] = True
        model.inequalities[name], self._row_keys[name] = rows, keys
        model.labels[name] = 2 * keys + is_first_end

    def _groups(self) -> Indices:
        if self.complementarity:  # its rows belong to no bus
            return super()._groups()
        return regrouped(self, super()._groups(), self._base_size, self._row_keys, self.states)


class _SquaredSize:
    """|S|^2 / 2r for S = constant + slopes @ x, as in the base case's rows. A tangent to |S| would
    reward overshooting Q = 0."""

    def __init__(self, constant: Complex, slopes: sparse.csr_array, rating: Vector) -> None:
        self._constant, self._slopes, self._rating = constant, slopes, rating
        lengths, columns = np.diff(slopes.indptr), slopes.indices.astype(np.intp)
        self._row = row = np.arange(len(rating)).repeat(lengths)
        later = slopes.indptr[1:][row] - np.arange(len(row))  # in its row, itself included
        first = np.arange(len(row)).repeat(later)
        second = first + np.arange(len(first)) - (later.cumsum() - later)[first]
        self._pair_row = row[first]
        self._products = (slopes.data[first].conj() * slopes.data[second]).real / rating[row[first]]
        self.jacobian_pattern = Pattern(row, columns)
        self.hessian_pattern = Pattern(columns[first], columns[second])

    def values(self, x: Vector) -> Vector:
        return np.abs(self._power(x)) ** 2 / (2 * self._rating)

    def jacobian(self, x: Vector) -> Vector:
        return ((self._power(x).conj() / self._rating)[self._row] * self._slopes.data).real

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        return weights[self._pair_row] * self._products

    def _power(self, x: Vector) -> Complex:
        return self._constant + self._slopes @ x[: self._slopes.shape[1]]
