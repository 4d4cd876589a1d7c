"""What one kind of study reads from a case otherwise than an OPF does."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real

import numpy as np

from powerflow_models.case import Branch, Bus, Case, Gen
from powerflow_models.network.elements import Network, Vector
from powerflow_models.network.validation import Rows

RESPONSES = ("proportional", "governor")
"""The rules by which the units make up an imbalance."""


def with_nominal_ratings(case: Case) -> Case:
    """A study of outages also checks the branches that the case's source leaves out of an OPF."""
    if not (rated := Rows.of_field(case, "nominal_ratings")):
        return case
    rows, branch = rated.rows_in(0, "branch"), np.array(case.branch, np.float64)
    given = branch[rows, Branch.RATE_A]
    branch[rows, Branch.RATE_A] = np.where(given > 0, given, rated.columns[1])
    return replace(case, branch=branch)


def emergency_ratings(case: Case, network: Network, factor: float | None) -> Vector:
    """In p.u.: `factor` times rateA, or without one rateC, or rateA where that is 0."""
    if factor is None:
        rate_c = np.asarray(case.branch, np.float64)[network.branches.rows, Branch.RATE_C]
        return np.where(rate_c > 0, rate_c / network.base_mva, network.branches.rating)
    if not isinstance(factor, Real) or not 0 < factor < np.inf:
        raise ValueError(f"emergency must be a number above 0, such as 1.3, not {factor!r}")
    return factor * network.branches.rating


def with_flow_q_limits(case: Case) -> Case:
    """A unit that an OPF holds at its Qg may still have limits, which a power flow checks."""
    if not (limits := Rows.of_field(case, "flow_q_limits")):
        return case
    gen = np.array(case.gen, np.float64)
    gen[limits.rows_in(0, "gen")[:, None], [Gen.QMIN, Gen.QMAX]] = limits.columns[1:3].T
    return replace(case, gen=gen)


def name_placeholders(case: Case, network: Network) -> None:
    """Warn where PSS/E's 9999 for "no limit" decides how an imbalance is shared."""
    units = network.generators
    endless = np.isclose(np.maximum(units.p_max, -units.p_min) * network.base_mva, 9999)
    if (units.p_max > units.p_min)[~endless].any() and not units.slack_weight.any():
        remark = "a limit of 9999 MW looks like a placeholder, but gives the unit the largest share"
        Rows.of(case, "gen", case.gen).warn(units.rows[endless], f"{remark} of every imbalance")


def uncrossed(case: Case, ranges: Iterable[tuple[str, int, int]]) -> Case:
    """Swap crossed limits, with a warning. Each range is a table, and its two columns."""
    for name, lower, upper in ranges:
        rows = Rows.of(case, name, getattr(case, name))
        live = rows.columns[Gen.STATUS] > 0 if name == "gen" else rows.columns[Bus.TYPE] != 4
        if len(crossed := np.flatnonzero(live & (rows.columns[lower] > rows.columns[upper]))):
            rows.warn(
                crossed, f"{rows.label(lower)} is above {rows.label(upper)}; they are swapped"
            )
            rows.columns[[lower, upper]] = np.sort(rows.columns[[lower, upper]], axis=0)
            case = replace(case, **{name: rows.columns.T})  # type: ignore[arg-type]
    return case


def responding(network: Network, case: Case, response: str) -> Network:
    """Governors take the case's slack weights, or else its participation factors.

    A unit whose slack weight is stated as 0 has none, and stays put even if all the others trip.
    """
    if response not in RESPONSES:
        raise ValueError(f"response must be one of {', '.join(RESPONSES)}, not {response!r}")
    if response == "proportional":
        return network
    units, governed = network.generators, np.ones(len(case.gen), bool)
    if stated := Rows.of_field(case, "slack_weights"):
        governed[stated.rows_in(0, "gen")] = stated.columns[1] > 0
    if not units.slack_weight.any():
        rows = Rows.of(case, "gen", case.gen).take(units.rows)
        rows.require_finite(Gen.APF)
        units = replace(units, slack_weight=rows.columns[Gen.APF].clip(0))
    return replace(network, generators=units, governors=governed[units.rows])
