"""What each outage does, ranked and named."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from powerflow_models.case import Case
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.network.outages import Outage
from powerflow_models.network.violations import Excesses, Limits, Violation
from powerflow_models.results.table import Table, attributes

STATUSES = ("secure", "violated", "islanded", "diverged", "crashed")
_WORSE = 0.01
"""Of a rating or a range: how far a violation of the base case must grow to be listed again."""
_MOST_NAMED = 25
"""Of each kind of limit, for one outage. All are counted, but thousands would swamp the output."""


class Finding(NamedTuple):
    """The power flow after one outage, in brief."""

    status: str
    reason: str = ""
    excesses: Excesses = Excesses(np.empty(0, np.intp), np.empty(0))
    solved: bool = False
    """Whether there is a state, if only of what is still supplied."""
    iterations: int = 0
    max_loading: float = math.nan
    """The largest flow as a share of rateA."""
    vm_min: float = math.nan
    vm_max: float = math.nan
    lost_load: float = 0.0
    lost_generation: float = 0.0
    """In MW, as is the load: what the outage cuts off."""
    survivable: bool = True
    """False if no dispatch could help, as load is cut off or exceeds all the units that remain."""

    @property
    def survived(self) -> bool:
        return self.solved and not self.lost_load and not len(self.excesses.which)


@dataclass(frozen=True, slots=True)
class OutageViolation(Violation):
    base_value: float
    new: bool
    """If not, the base case violates this limit too, by less."""


class OutageResults:
    def __init__(
        self,
        case: Case,
        outages: Sequence[Outage],
        findings: Sequence[Finding],
        limits: Limits,
        base_values: Vector,
    ) -> None:
        """`limits` are those after an outage, and `base_values` what they bound before it."""
        self.outages, self.findings = outages, findings
        self._case, self._limits, self._base = case, limits, base_values
        self._violated_before = limits.sign * (base_values - limits.bound) > limits.slight

    @cached_property
    def table(self) -> Table:
        """A row an outage, in the order given."""
        caused, found = list(map(self._caused, self.findings)), self.findings
        severity = np.array([self._severity(excesses) for excesses in caused])
        severity[[not finding.solved for finding in found]] = np.nan
        figures = {
            name: np.array([getattr(finding, name) for finding in found], float)
            for name in ("max_loading", "vm_min", "vm_max", "lost_load", "lost_generation")
        }
        harm = np.nan_to_num(severity, nan=np.inf)
        order = np.lexsort((-figures["max_loading"], -np.abs(figures["lost_load"]), -harm))
        violated = np.array([len(finding.excesses.which) for finding in found], int)
        newly = np.array([(~self._violated_before[each.which]).sum() for each in caused], int)
        return Table(
            branch=_objects([_cell(outage.branches) for outage in self.outages]),
            generator=_objects([_cell(outage.generators) for outage in self.outages]),
            name=_objects([outage.name for outage in self.outages]),
            description=_objects([outage.described(self._case) for outage in self.outages]),
            status=_objects([finding.status for finding in found]),
            rank=np.argsort(order) + 1,
            severity=severity,
            **figures,
            limits_passed=violated,  # the released names of the last two columns
            newly_passed=newly,
            iterations=np.array([finding.iterations for finding in found], int),
            message=_objects([self._message(*each) for each in zip(found, caused, strict=True)]),
            limits_violated=violated,
            newly_violated=newly,
            survivable=np.array([finding.survivable for finding in found], bool),
        )

    @cached_property
    def violation_table(self) -> Table:
        """A row for each of the `violations` of each outage."""
        rows = [(at, each) for at in range(len(self.outages)) for each in self.violations(at)]
        table = self.naming(np.array([at for at, _ in rows], int))
        for field in fields(OutageViolation):
            values = [getattr(each, field.name) for _, each in rows]
            table[field.name] = np.array(values, object if field.type is str else field.type)
        return table

    def naming(self, rows: Indices) -> Table:
        """The first columns of a table whose rows belong to these outages."""
        branch, generator = self.table.branch[rows], self.table.generator[rows]
        return Table(outage=rows, branch=branch, generator=generator)

    def violations(self, index: int) -> tuple[OutageViolation, ...]:
        """The limits that an outage newly violates, or violates further; the worst first."""
        which, values = self._caused(self.findings[index])
        kinds, seen, named = self._limits.kind[which].tolist(), Counter[int](), []
        for kind, entry, value in zip(kinds, which.tolist(), values.tolist(), strict=True):
            seen[kind] += 1
            if seen[kind] <= _MOST_NAMED:
                named.append(self._violation(entry, value))
        return tuple(named)

    def listing(self) -> dict[str, Any]:
        """As the JSON has them."""
        names, records = [field.name for field in fields(OutageViolation)], [*self.table.records()]
        for at, row in enumerate(records):
            row["violations"] = [
                {n: getattr(each, n) for n in names} for each in self.violations(at)
            ]
        return {"statuses": self.counts(), "outages": records}

    def title(self, index: int) -> str:
        name = self.table.name[index]
        return f"Without {self.table.description[index]}" + f", named {name}" * bool(name)

    def ranked(self) -> list[int]:
        """The outages that do harm beyond the base case's own, the worst first."""
        table = self.table
        harmful = (table.severity != 0) | (table.lost_load != 0)
        return [at for at in np.argsort(table.rank).tolist() if harmful[at]]

    @property
    def unsurvivable(self) -> list[int]:
        return [at for at, finding in enumerate(self.findings) if not finding.survivable]

    @property
    def rest_survived(self) -> bool:
        return all(finding.survived for finding in self.findings if finding.survivable)

    def apart(self) -> str:
        """For a message: the verdict on the rest, if some outages are beyond any dispatch."""
        if not (count := len(self.unsurvivable)):
            return ""
        rest = [finding.survived for finding in self.findings if finding.survivable]
        verdict = f"; of the other {len(rest):,}, this one survives {sum(rest):,}" * bool(rest)
        return f" No dispatch can survive {count:,} of the outages{verdict}."

    def caveat(self) -> str:
        """For a message, since without ratings no outage can be found to overload anything."""
        ratings = self._limits.bound[self._limits.kind == self._limits.kinds.index("flow")]
        return " No branch has a rating, so no flow was checked." * bool(np.isinf(ratings).all())

    def advice(self) -> str:
        """For a message, if the proportional rule is what pushes a unit past a limit."""
        limits, violated = self._limits, np.zeros(len(self._base), bool)
        for finding in self.findings:
            violated[finding.excesses.which] = True
        kinds = np.unique(limits.kind[violated & ~self._violated_before])
        return limits.advice(limits.kinds[kind] for kind in kinds)

    def counts(self) -> dict[str, int]:
        found = Counter(finding.status for finding in self.findings)
        return {status: found[status] for status in STATUSES if found[status]}

    def tally(self) -> dict[str, int]:
        """For people: each outage counts once, and an empty group is left out."""
        table = self.table
        violated, islanded = table.status == "violated", table.status == "islanded"
        groups = {
            "Secure": table.status == "secure",
            "With new or worse violations": violated & (table.severity > 0),
            "With only the base case's": violated & (table.severity == 0),
            "Islanded, with load lost": islanded & (table.lost_load != 0),
            "Islanded, with no load lost": islanded & (table.lost_load == 0),
            "Diverged": table.status == "diverged",
            "Crashed": table.status == "crashed",
        }
        return {label: int(members.sum()) for label, members in groups.items() if members.any()}

    def _caused(self, finding: Finding) -> Excesses:
        (which, values), limits = finding.excesses, self._limits
        growth = limits.sign[which] * (values - self._base[which]) / limits.range[which]
        caused = ~self._violated_before[which] | (growth > _WORSE)
        return Excesses(which[caused], values[caused])

    def _severity(self, caused: Excesses) -> float:
        """The largest excess, as a share of its rating or range."""
        (which, values), limits = caused, self._limits
        return float((np.abs(values - limits.bound[which]) / limits.range[which]).max(initial=0))

    def _violation(self, entry: int, value: float) -> OutageViolation:
        plain = self._limits.violation(self._case, entry, value)
        before, new = (
            self._limits.in_units(entry, self._base[entry]),
            not self._violated_before[entry],
        )
        words = plain.description + f" (already {before:z.5g} in the base case)" * (not new)
        kept = attributes(plain, "kind row amount unit value limit")
        return OutageViolation(**kept, description=words, base_value=before, new=new)

    def _message(self, finding: Finding, caused: Excesses) -> str:
        parts, count = [finding.reason] * bool(finding.reason), len(caused.which)
        if count:
            worst = self._violation(caused.which[0], caused.values[0])
            parts.append(f"{worst}" + f", and {count - 1} more" * (count > 1))
        elif len(finding.excesses.which):
            parts.append("only the base case's violations remain")
        return "; ".join(parts)


def _cell(rows: tuple[int, ...]) -> int | list[int] | None:
    """As an outage file has it."""
    counted = [row + 1 for row in rows]
    return counted[0] if len(counted) == 1 else counted or None


def _objects(values: list[Any]) -> Any:
    return np.fromiter(values, object, len(values))
