"""The results of a secure dispatch: an OPF's, with what each outage does and what it costs."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nlpipm import Status
from powerflow_models.model.security.quantities import Quantities, Quantity
from powerflow_models.model.security.states import Moves
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.network.relaxations import listed
from powerflow_models.results.opf import OpfResults
from powerflow_models.results.outages import OutageResults
from powerflow_models.results.table import Table, attributes

_ENDINGS = {
    Status.TIME_LIMIT: "reached the time limit",
    Status.ITERATION_LIMIT: "reached the iteration limit",
    Status.STOPPED: "was stopped by the callback",
}


class Security(NamedTuple):
    """What the search knows of the dispatch that it ends with."""

    outages: OutageResults
    quantities: Quantities
    priced: tuple[Indices, Vector]
    moves: Mapping[int, Moves]
    is_exact: bool
    failure: Status | None


class SecureResults(OpfResults):
    """The tables of equipment are the base case's. Its nodal prices include the outages."""

    emergency: float | None
    response: str
    redispatch: float
    plain_objective: float
    """Of the OPF that ignores the outages."""
    violation: float
    plain_violation: float
    """The excesses after all outages, added up in MW, MVAr and MVA; 0.001 p.u. counts as one."""
    analyses: int
    """How many times every outage was analysed."""
    _security: Security
    _own_tables = ("outages", "outage_violations", "binding_outages", "corrections")

    @property
    def has_dispatch(self) -> bool:
        return self.diagnosis is None and self.result.success

    @property
    def secure(self) -> bool:
        """Whether a last analysis found all load supplied and all limits kept after each outage."""
        return self.has_dispatch and not self.remaining

    @property
    def rest_secure(self) -> bool:
        """The same, apart from the outages that no dispatch can survive."""
        return self.has_dispatch and self._security.outages.rest_survived

    @property
    def premium(self) -> float:
        """What the outages add to the objective."""
        return self.objective - self.plain_objective

    @cached_property
    def remaining(self) -> list[int]:
        """The rows of `outages`, from 0, that this dispatch does not survive; the worst first."""
        found = self._security.outages
        order = np.argsort(found.table.rank).tolist()
        return [at for at in order if not found.findings[at].survived]

    @cached_property
    def outages(self) -> Table:
        """A row an outage, in the order given.

        Its `shadow_price` is how far the objective falls if all the limits after it ease by 1 MW,
        MVAr or MVA, or by 0.001 p.u.
        """
        table, quantities = self._security.outages.table, self._security.quantities
        keys, prices = self._security.priced
        outage, limit = np.divmod(keys, len(quantities))
        each = prices / quantities.weight[limit] / self._network.base_mva
        table["shadow_price"] = np.bincount(outage, each, len(table.status)).astype(float)
        return table

    @property
    def outage_violations(self) -> Table:
        """The limits that are still violated, and by how much."""
        return self._security.outages.violation_table

    @cached_property
    def binding_outages(self) -> Table:
        """A row for each limit after an outage that holds the dispatch back; the dearest first."""
        quantities, (keys, prices) = self._security.quantities, self._security.priced
        order = np.argsort(-prices / quantities.weight[keys % len(quantities)], kind="stable")
        outage, limit = np.divmod(keys[order], len(quantities))
        is_power = quantities.quantity[limit] != Quantity.VM
        limits = quantities.limits
        kinds = [limits.kinds[kind] for kind in limits.kind[limit]]
        named = [limits.named(self.case, entry) for entry in limit]
        units, words = zip(*named, strict=True) if kinds else ((), ())
        return Table(
            self._security.outages.naming(outage),
            kind=np.array(kinds, object),
            row=limits.row[limit],
            price=prices[order] / np.where(is_power, self._network.base_mva, 1.0),
            unit=np.array(units, object),
            description=np.array(words, object),
        )

    @cached_property
    def corrections(self) -> Table:
        """With redispatch, each unit's set-points after the outages that need new ones.

        `unit` is a row of the case from 0. Its share of the imbalance comes on top of `pg`.
        """
        units, buses, moves = self._network.generators, self._network.buses, self._security.moves
        numbers = np.array(sorted(moves), int)
        pg = np.reshape([moves[at].pg for at in numbers], (-1, len(units)))
        vm = np.reshape([moves[at].vm for at in numbers], (-1, len(buses))) + self._state.vm
        vm, base = np.clip(vm, buses.vm_min, buses.vm_max), self._network.base_mva
        return Table(
            self._security.outages.naming(numbers.repeat(len(units))),
            unit=np.tile(units.rows, len(numbers)),
            move=pg.ravel() * base,
            pg=(pg + self._state.pg).ravel() * base,
            vm=vm[:, units.bus].ravel(),
        )

    def _binding(self) -> list[tuple[str, float, list[dict[str, Any]]]]:
        """Each outage that binds, with its price and its limits; the dearest first."""
        prices, limits = self.outages.shadow_price, defaultdict(list)
        for row in self.binding_outages.records():
            limits[row["outage"]].append(row)
        order = sorted(limits, key=lambda at: -prices[at])
        return [(self._security.outages.title(at), prices[at], limits[at]) for at in order]

    def _conclude(self, security: Security) -> None:
        self._security = security
        if not self.has_dispatch:
            self.objective = self.plain_objective = math.nan
            self.message = f"No outage was studied, as the OPF has no solution. {self.message}"
        elif self.secure:
            self.status = self.status if security.is_exact else Status.ACCEPTABLE
            self.message = self._success() + security.outages.caveat()
        else:
            self.status = security.failure or Status.INFEASIBLE
            self.message = self._shortfall()

    def _success(self) -> str:
        count, binding = len(self.outages.status), int((self.outages.shadow_price > 0).sum())
        message = f"The dispatch survives {_outages(count)}, of which {binding:,} bind"
        doubt = " Some of those were only estimated, so a cheaper one may exist."
        return message + "s" * (binding == 1) + "." + doubt * (not self._security.is_exact)

    def _shortfall(self) -> str:
        found, failure = self._security.outages, self._security.failure
        violating = [at for at in self.remaining if len(found.findings[at].excesses.which)]
        unsolved = [at for at in self.remaining if not found.findings[at].solved]
        cutting = [at for at in self.remaining if found.findings[at].lost_load]
        if failure:
            ending = _ENDINGS.get(failure, "stopped making progress")
            lead = f"The search {ending} without a secure dispatch, and this is its best."
        elif not violating and set(unsolved) <= set(cutting):
            lead = "No dispatch survives an outage that cuts off load; this one keeps every limit."
        elif self.rest_secure:
            lead = "This dispatch is secure against every outage that can be survived."
        else:
            doubt = "" if self._security.is_exact else ", as far as estimates can tell"
            lead = "No dispatch was found that survives every outage, and this one violates the "
            lead += f"limits least{doubt}."
        counts = {
            "violate limits": violating,
            "have no solution": unsolved,
            "cut off load": cutting,
        }
        tally = "; ".join(f"{what}: {len(some):,}" for what, some in counts.items() if some)
        named = sorted(self.remaining, key=lambda at: not found.findings[at].survivable)
        worst = [f"{found.title(at)}, {found.table.message[at]}" for at in named[:3]]
        return (
            f"{lead}{found.apart()} Of {_outages(len(found.findings))}, these {tally}. "
            f"{listed(worst, 3, '. ')}.{found.advice()}"
        )

    def _priced(self, values: Vector) -> Vector:
        return values if self.has_dispatch else super()._priced(values)

    def _headline(self) -> dict[str, Any]:
        _ = self.outages  # which gives the records their prices
        own = attributes(self, "rest_secure response emergency redispatch secure plain_objective")
        own |= attributes(self, "premium violation plain_violation analyses")
        own |= self._security.outages.listing() | attributes(self, "binding_outages corrections")
        return super()._headline() | {"problem": "secure"} | own


def _outages(count: int) -> str:
    return f"{count:,} outage{'s' * (count != 1)}"
