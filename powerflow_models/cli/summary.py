"""A solution in a screenful of lines."""

import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from powerflow_models.results.base import Results
from powerflow_models.results.binding import binding_groups
from powerflow_models.results.contingencies import ContingencyResults
from powerflow_models.results.facts import MEASURES, capitalised, facts_of
from powerflow_models.results.opf import ADVICE, OpfResults
from powerflow_models.results.outages import OutageResults
from powerflow_models.results.power_flow import PowerFlowResults
from powerflow_models.results.secure import SecureResults
from powerflow_models.results.table import Table

_MOST_LISTED = 10
_CONTROLS = {
    "tap": ("Taps", ""),
    "shift": ("Phase shifts", " degrees"),
    "shunt": ("Switched shunts", " MVAr"),
}
_BEYOND = {
    ("vm",): "Buses outside their voltage limits",
    ("flow",): "Branches above their rating",
    ("angle",): "Branches outside their angle limits",
    ("pg", "qg"): "Generators outside their limits",
    ("dc_",): "DC lines outside their limits",
    ("shortfall", "surplus"): "Islands that their units cannot balance",
}


def opf_summary(solution: OpfResults) -> list[str]:
    lines = [f"{_verdict(solution)} ({solution.method} on {solution.backend})"]
    if diagnosis := solution.diagnosis:
        certainty = (
            "This is proven." if diagnosis.proven else "This is a local result, not a proof."
        )
        lines += ["", *wrapped(f"{capitalised(diagnosis.cause)}. {certainty}")]
        return lines + section("To make it solvable", diagnosis.relaxations)
    if solution.status != "optimal":
        lines += ["", *wrapped(ADVICE.get(solution.status, solution.result.message))]
    if not solution.success:
        return lines
    facts, unit = _facts(solution) | _controls(solution.controls), MEASURES[solution.minimised].unit
    lines += ["", *aligned(facts), *moves(solution), *_binding(solution, unit)]
    return lines + section("Soft limits: this dispatch holds only if you", solution.violations)


def power_flow_summary(solution: PowerFlowResults) -> list[str]:
    islands = section("Islands", solution.islands if len(solution.islands) > 1 else ())
    if not solution.success:
        return [_verdict(solution), "", *wrapped(solution.message), *islands]
    facts, lists = _facts(solution), []
    if solution.q_limits:
        held = np.count_nonzero(solution.generators.at_q_limit)
        facts["Units held at a reactive limit"] = f"{held}"
    for kinds, title in _BEYOND.items():
        violated = [each for each in solution.violations if each.kind.startswith(kinds)]
        if violated or kinds[0] in ("flow", "pg") or (kinds[0], solution.model) == ("vm", "ac"):
            facts[title] = f"{len({each.row for each in violated})}"
        lists += section(title, violated)
    lists += remark(solution._advice)
    return [_verdict(solution, "converged"), "", *aligned(facts), *islands, *lists]


def security(found: ContingencyResults | SecureResults) -> str:
    if found.secure or not found.rest_secure:
        return "secure" if found.secure else "not secure"
    return "not secure, but only against what no dispatch can survive"


def outage_lines(results: OutageResults) -> list[str]:
    """A tally, and the worst outages of each status."""
    table = results.table
    curable = [at for at in results.ranked() if table.survivable[at]]
    hopeless = sorted(results.unsurvivable, key=lambda at: -table.lost_load[at])
    lines = ["", *aligned({label: f"{count:,}" for label, count in results.tally().items()})]

    def described(at: int) -> list[str]:
        return [results.title(at), *(f"    {part}" for part in table.message[at].split("; "))]

    for title, chosen in (
        ("Outages without a solution", [at for at in curable if not results.findings[at].solved]),
        ("The worst violations", [at for at in curable if table.severity[at] > 0]),
        ("Outages that no dispatch can survive", hopeless),
    ):
        lines += section(title, chosen, described)
    return lines + remark(results.advice())


def remark(text: str) -> list[str]:
    return ["", *wrapped(text.strip())] if text else []


def moves(solution: OpfResults) -> list[str]:
    lines = [f"{unit}: {mw:+,.2f} MW, for {cost:z,.2f} $/h" for unit, mw, cost in solution._moves()]
    return section("Moves from the schedule, the largest first", lines)


def aligned(facts: dict[str, str]) -> list[str]:
    return tabulated(list(facts.items()), "<<")


def tabulated(rows: Sequence[Sequence[str]], sides: str) -> list[str]:
    """`sides` has < or > for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    layout = "  ".join(f"{{:{side}{width}}}" for side, width in zip(sides, widths, strict=True))
    return [layout.format(*row).rstrip() for row in rows]


def _verdict(solution: Results, word: str = "") -> str:
    return (
        f"{solution.case.name}: {word or solution.status.replace('_', ' ')} after "
        f"{solution.iterations} iterations, {solution.seconds:.3f} s"
    )


def _facts(solution: Results) -> dict[str, str]:
    facts = {label: fact.line or fact.figure for label, fact in facts_of(solution).items()}
    lines = solution.dc_lines
    if len(lines.pf):
        modelled = int(lines.in_service.sum())
        hint = " (--no-dc-lines leaves them out)" if modelled else ""
        facts["DC lines"] = f"{modelled} of {len(lines.pf)} modelled{hint}"
    return facts


def _controls(controls: Table) -> dict[str, str]:
    facts = {}
    for kind, (label, unit) in _CONTROLS.items():
        if len(values := controls.setting[controls.kind == kind]):
            facts[label] = (
                f"{len(values)} free, set from {values.min():.4g} to {values.max():.4g}{unit}"
            )
    return facts


def _binding(solution: OpfResults, unit: str) -> list[str]:
    groups = binding_groups(solution)
    counts = [f"{len(members)} {name}" for name, members in groups.items()]
    lines = [
        f"  {limit.description}: {limit.price:,.3f} {unit} per {limit.unit.removesuffix('s')}"
        for name, members in groups.items()
        for limit in members[: 5 if name == "flow" else 2]
    ]
    dearest = ". The dearest of each kind:" if lines else ""
    return ["", f"Binding limits: {', '.join(counts) or 'none'}{dearest}", *lines]


def section(
    title: str, items: Sequence[Any], lines_of: Callable[[Any], list[str]] = lambda item: [item]
) -> list[str]:
    lines = [f"  {line}" for item in items[:_MOST_LISTED] for line in lines_of(item)]
    if len(items) > _MOST_LISTED:
        lines.append(f"  and {len(items) - _MOST_LISTED:,} more, which --json lists")
    return ["", f"{title}:", *lines] if lines else []


def wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, 100)
