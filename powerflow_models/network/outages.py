"""What an outage takes out of a network, and what the branches may carry afterwards."""

import math
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np

from powerflow_models.case import Branch, Case
from powerflow_models.network.elements import Indices, Network, State, Vector
from powerflow_models.network.relaxations import equipment


class Outage(NamedTuple):
    """Equipment that is lost at once, by its rows in the case, counted from 0."""

    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    name: str = ""

    def positions(self, network: Network) -> tuple[Indices, Indices]:
        """Of those of its branches and its generators that are in service."""
        return (
            _positions(network.branches.rows, self.branches),
            _positions(network.generators.rows, self.generators),
        )

    def described(self, case: Case) -> str:
        lost = [equipment(case, "branch", row) for row in self.branches]
        lost += [equipment(case, "gen", row) for row in self.generators]
        return " and ".join(lost)


def _positions(in_service: Indices, rows: tuple[int, ...]) -> Indices:
    places = in_service.searchsorted(rows).tolist()
    found = (at for at, row in zip(places, rows, strict=True) if row in in_service[at : at + 1])
    return np.fromiter(found, np.intp)


def every_outage(network: Network) -> list[Outage]:
    """Each branch in service, and then each generator."""
    return [Outage(branches=(row,)) for row in network.branches.rows.tolist()] + [
        Outage(generators=(row,)) for row in network.generators.rows.tolist()
    ]


def emergency_ratings(case: Case, network: Network, factor: float | None) -> Vector:
    """In p.u.: `factor` times rateA, or without one rateC, or rateA where that is 0."""
    if factor is None:
        rate_c = np.asarray(case.branch, np.float64)[network.branches.rows, Branch.RATE_C]
        return np.where(rate_c > 0, rate_c / network.base_mva, network.branches.rating)
    if not isinstance(factor, Real) or not 0 < factor < math.inf:
        raise ValueError(f"emergency must be a number above 0, such as 1.3, not {factor!r}")
    return factor * network.branches.rating


def network_at(network: Network, state: State) -> Network:
    """The network dispatched so that its power flow is this state."""
    units, lines, vm = network.generators, network.dc_lines, state.vm
    vm_from, vm_to = vm[lines.from_bus] * (lines.vm_from > 0), vm[lines.to_bus] * (lines.vm_to > 0)
    return replace(
        network,
        buses=replace(network.buses, vm=vm, va=state.va),
        generators=replace(units, pg=state.pg, qg=state.qg, vm_setpoint=vm[units.regulated_bus]),
        dc_lines=replace(lines, pf=state.dc_pf, vm_from=vm_from, vm_to=vm_to),
    )
