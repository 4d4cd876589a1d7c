"""What an outage takes out of a network, and the rules that choose among outages."""

import operator
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from powerflow_models.case import Branch, Bus, Case
from powerflow_models.network.elements import Indices, Network, Vector
from powerflow_models.network.relaxations import equipment
from powerflow_models.network.topology import Topology

RULES = "branches, lines, transformers, generators, connected, kv>=220, area=1+2, zone=3, mw>100"
_COMPARISON = re.compile(r"(kv|area|zone|mw)([<>]=?|=)((?:\d+\.?\d*\+)*\d+\.?\d*)")
_OPERATORS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class NoOutageError(ValueError):
    """The rules are sound, but leave nothing to study."""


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


def selected(outages: list[Outage], only: Any, case: Case, network: Network) -> list[Outage]:
    """The outages in which everything that is lost meets every rule.

    `only` is a list of rules, or a text with commas between them.
    """
    if only is None:
        return outages
    rules = only if isinstance(only, Iterable) and not isinstance(only, str) else [only]
    text = ",".join(map(str, rules))
    words = set(re.sub(r"\s", "", text).lower().split(","))
    fits, count = np.ones(len(case.branch) + len(case.gen), bool), len(case.branch)
    for rule in sorted(words - {"connected"}):
        fits &= _meeting(rule, case, network)
    kept = [o for o in outages if fits[[*o.branches, *(count + row for row in o.generators)]].all()]
    if "connected" in words:
        topology = Topology(network)
        kept = [each for each in kept if topology.parts(each.positions(network)[0]) is None]
    if not kept:
        raise NoOutageError(f"only: no outage meets every rule of {text!r}")
    return kept


def _meeting(rule: str, case: Case, network: Network) -> Any:
    """For each row of the branches and then of the generators. Either end of a branch will do."""
    lines, units, count = network.branches, network.generators, len(case.branch)
    size, rows = count + len(case.gen), np.concatenate([lines.rows, count + units.rows])
    ends = [np.concatenate([end, units.bus]) for end in (lines.from_bus, lines.to_bus)]

    def at_ends(column: int) -> Vector:
        values = np.full((2, size), np.nan)
        values[:, rows] = np.asarray(case.bus, float)[network.buses.rows[ends], column]
        return values

    is_branch, (near, far) = np.arange(size) < count, at_ends(Bus.BASE_KV)
    transforms = np.abs(near - far) > 0
    transforms[:count] |= np.asarray(case.branch)[:, [Branch.TAP, Branch.SHIFT]].any(axis=1)
    if len(elements := case.fields.get("branch_element", ())) == count:
        transforms[:count] = [bool(re.search("(?i)trafo|transformer", str(e))) for e in elements]
    kinds = {"branches": is_branch, "lines": is_branch & ~transforms, "transformers": transforms}
    kinds |= dict.fromkeys(("generators", "units"), ~is_branch)
    if rule in kinds:
        return kinds[rule]
    if not (found := _COMPARISON.fullmatch(rule)) or ("+" in rule and found[2] != "="):
        raise ValueError(f"only: {rule!r} is no rule; they are like these: {RULES}")
    name, numbers = found[1], [float(each) for each in found[3].split("+")]
    if name == "mw":
        values = np.full((1, size), np.nan)
        values[0, rows] = np.round(np.append(lines.rating, units.p_max) * network.base_mva, 6)
    else:
        values = at_ends({"kv": Bus.BASE_KV, "area": Bus.AREA, "zone": Bus.ZONE}[name])
    holds = np.isin(values, numbers) if found[2] == "=" else _OPERATORS[found[2]](values, *numbers)
    return holds.any(axis=0)
