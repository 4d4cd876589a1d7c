"""The limits that an operating point violates."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlpipm.arrays import scatter_add
from powerflow_models.case import Case
from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Indices, Network, Vector
from powerflow_models.network.relaxations import LIMITS, Relaxation, equipment

SLIGHT = 1e-5
"""An excess that counts for nothing, in p.u.: an OPF's solution may violate a limit by 1e-6."""
_GOVERNED_VM, _GOVERNED_MVA = 1e-4, 0.01
"""The same under the governor rule, whose definition sets them: in p.u., and in MW, MVAr or MVA."""
_USUAL_RANGE = 0.1
"""In p.u. It stands in for a range that is empty or has no end, when an excess is ranked."""
UNMET = {"shortfall": "lacks", "surplus": "has a surplus of"}
"""The kinds of imbalance that an island's governors cannot make up, with their verbs."""
_KINDS = LIMITS | {kind: ("bus", 0, kind, 1, "MW") for kind in UNMET}
_ADVICE = " Units are pushed past Pmin or Pmax; with --response governor they stop there."
_VERBS = {"flow": "carries", "angle": "spans", "vm": "is at", "dc_pf": "carries"}


@dataclass(frozen=True, slots=True)
class Violation(Relaxation):
    """A limit that is violated, by `amount`."""

    value: float
    limit: float


class Excesses(NamedTuple):
    """The limits that one point violates."""

    which: Indices
    """Entries of `Limits`."""
    values: Vector


class Limits:
    """Every limit of a network in one list, in p.u. Its arrays have an entry for each."""

    def __init__(self, network: Network, rating: Vector | None = None) -> None:
        """`rating` is that after an outage, when the angle limits lapse too."""
        buses, units = network.buses, network.generators
        branches, lines = network.branches, network.dc_lines
        lapse = 0.0 if rating is None else np.inf
        ranges = {
            "angle": (branches.rows, branches.angle_min - lapse, branches.angle_max + lapse),
            "vm": (buses.rows, buses.vm_min, buses.vm_max),
            "pg": (units.rows, units.p_min, units.p_max),
            "qg": (units.rows, units.q_min, units.q_max),
            "dc_pf": (lines.rows, lines.p_min, lines.p_max),
            "dc_qf": (lines.rows, lines.qf_min, lines.qf_max),
            "dc_qt": (lines.rows, lines.qt_min, lines.qt_max),
        }
        rating = branches.rating if rating is None else rating
        groups = [("flow", "flow", branches.rows, rating, rating)]
        for name, (owners, low, high) in ranges.items():
            groups += [(name, f"{name}_min", owners, low, high - low)]
            groups += [(name, f"{name}_max", owners, high, high - low)]
        if network.governors is not None:
            islands = buses.rows[buses.first_references]
            load = scatter_add(buses.island, buses.load.real, len(islands))
            groups += [(kind, kind, islands, np.zeros(len(load)), load) for kind in UNMET]
        self._quantities, self.kinds, rows, bounds, widths = zip(*groups, strict=True)
        self.kind = np.repeat(np.arange(len(groups)), list(map(len, rows)))
        """A place in `kinds`."""
        self.position = np.concatenate([np.arange(len(group)) for group in rows])
        self.row, self.bound, width = map(np.concatenate, (rows, bounds, widths))
        self.sign = np.array([_KINDS[kind][3] for kind in self.kinds])[self.kind]
        self.range = np.where((width > 0) & (width < np.inf), width, _USUAL_RANGE)
        self.slight = np.full(len(self.kind), SLIGHT)
        if network.governors is not None:
            is_vm = np.array(self._quantities)[self.kind] == "vm"
            self.slight[:] = np.where(is_vm, _GOVERNED_VM, _GOVERNED_MVA / network.base_mva)
        self._base, self._dc = network.base_mva, is_dc(network)

    def values(self, readings: Mapping[str, Vector]) -> Vector:
        return np.concatenate([readings[name] for name in self._quantities])

    def violated(self, readings: Mapping[str, Vector]) -> Excesses:
        """The furthest first, as a share of the rating or of the range."""
        values = self.values(readings)
        excess = self.sign * (values - self.bound)
        which = np.flatnonzero(excess > self.slight)
        which = which[np.argsort(-excess[which] / self.range[which], kind="stable")]
        return Excesses(which, values[which])

    def advice(self, kinds: Iterable[str]) -> str:
        """For a message, if it is the proportional rule that has violated these kinds of limit."""
        is_pushed = "surplus" not in self.kinds and any(kind.startswith("pg_") for kind in kinds)
        return _ADVICE * is_pushed

    def in_units(self, entry: int, value: float) -> float:
        unit = _KINDS[self.kinds[self.kind[entry]]][4]
        return float(value) * {"p.u.": 1.0, "degrees": 180 / np.pi}.get(unit, self._base)

    def _described(self, case: Case, entry: int) -> tuple[str, str, str, str]:
        """The kind of a limit, its heading, its unit and its equipment."""
        table, _, heading, _, unit = _KINDS[kind := self.kinds[self.kind[entry]]]
        if kind == "flow":
            heading, unit = "rating", "MW" if self._dc else unit
        return kind, heading, unit, equipment(case, table, self.row[entry])

    def named(self, case: Case, entry: int) -> tuple[str, str]:
        """The unit of a limit, and the limit in words."""
        kind, heading, unit, owner = self._described(case, entry)
        if kind in UNMET:
            return unit, f"reserve of the island of {owner}"
        return unit, f"{heading} {self.in_units(entry, self.bound[entry]):g} {unit} of {owner}"

    def violation(self, case: Case, entry: int, value: float) -> Violation:
        (kind, heading, unit, owner), row = self._described(case, entry), int(self.row[entry])
        value = value if abs(value) > 1e-12 else 0.0  # round-off, as of a unit left without load
        value, limit = self.in_units(entry, value), self.in_units(entry, self.bound[entry])
        if kind in UNMET:
            island = f"the island of {owner}"
            words = f"{island} {UNMET[kind]} {value:.5g} MW once its units have responded"
            return Violation(kind, row, value, unit, words, value, limit)
        digits = 5  # or as many more as tell the two apart
        while f"{value:.{digits}g}" == f"{limit:.{digits}g}" and digits < 12:
            digits += 1
        verb = _VERBS.get(self._quantities[self.kind[entry]], "gives")
        words = (
            f"{owner} {verb} {value:z.{digits}g} {unit}, "
            f"{'above' if self.sign[entry] > 0 else 'below'} its {heading} of {limit:z.{digits}g}"
        )
        return Violation(kind, row, abs(value - limit), unit, words, value, limit)
