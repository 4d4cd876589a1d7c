"""A solution in a screenful of lines."""

import textwrap
from collections.abc import Sequence

import numpy as np

from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Vector
from powerflow_models.results.base import Results
from powerflow_models.results.binding import binding_limits
from powerflow_models.results.opf import ADVICE, OpfResults
from powerflow_models.results.power_flow import PowerFlowResults
from powerflow_models.results.table import Table

_MOST_LISTED = 10
_GROUPS = {
    "flow": "flow",
    "angle": "angle",
    "vm": "voltage",
    "pg": "active power",
    "qg": "reactive power",
}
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
}


def opf_summary(solution: OpfResults) -> list[str]:
    lines = [f"{_verdict(solution)} ({solution.method} on {solution.backend})"]
    if diagnosis := solution.diagnosis:
        certainty = (
            "This is proven." if diagnosis.proven else "This is a local result, not a proof."
        )
        lines += ["", *wrapped(f"{diagnosis.cause[0].upper()}{diagnosis.cause[1:]}. {certainty}")]
        return lines + section("To make it solvable", diagnosis.relaxations)
    if solution.status != "optimal":
        lines += ["", *wrapped(ADVICE.get(solution.status, solution.result.message))]
    if not solution.success:
        return lines
    priced = solution.minimised == "cost"
    unit = "$/h" if priced else "MW"
    facts = {
        "Cost" if priced else "Objective": f"{solution.objective:,.{2 if priced else 4}f} {unit}"
    }
    facts |= _state(solution)
    label, per = ("Prices", "$/MWh") if priced else ("Marginal losses", "MW/MW")
    facts[label] = _range(solution, solution.buses.lmp, 2 if priced else 4, per)
    if np.isfinite(emissions := solution.buses.get("marginal_emissions", np.empty(0))).any():
        facts["Marginal emissions"] = _range(solution, emissions, 4, "t/MWh")
    facts |= _controls(solution.controls)
    lines += ["", *aligned(facts), *moves(solution), *_binding(solution, unit)]
    return lines + section("Soft limits: this dispatch holds only if you", solution.violations)


def power_flow_summary(solution: PowerFlowResults) -> list[str]:
    islands = section("Islands", solution.islands if len(solution.islands) > 1 else ())
    if not solution.success:
        return [_verdict(solution), "", *wrapped(solution.message), *islands]
    facts, lists = _state(solution), []
    if solution.q_limits:
        facts["Units held at a reactive limit"] = (
            f"{np.count_nonzero(solution.generators.at_q_limit)}"
        )
    for kinds, title in _BEYOND.items():
        violated = [each for each in solution.violations if each.kind.startswith(kinds)]
        if violated or kinds[0] in ("flow", "pg") or (kinds[0], solution.model) == ("vm", "ac"):
            facts[title] = f"{len({each.row for each in violated})}"
        lists += section(title, violated)
    return [_verdict(solution, "converged"), "", *aligned(facts), *islands, *lists]


def moves(solution: OpfResults) -> list[str]:
    lines = [f"{unit}: {mw:+,.2f} MW, for {cost:z,.2f} $/h" for unit, mw, cost in solution._moves()]
    return section("Moves from the schedule, the largest first", lines)


def aligned(facts: dict[str, str]) -> list[str]:
    width = max(map(len, facts))
    return [f"{label:{width}}  {value}" for label, value in facts.items()]


def _verdict(solution: Results, word: str = "") -> str:
    return (
        f"{solution.case.name}: {word or solution.status.replace('_', ' ')} after "
        f"{solution.iterations} iterations, {solution.seconds:.3f} s"
    )


def _state(solution: Results) -> dict[str, str]:
    units, buses, lines = solution.generators, solution.buses, solution.dc_lines
    facts = {
        "Generation": f"{units.pg.sum():,.2f} MW, {units.qg.sum():,.2f} MVAr",
        "Load": f"{buses.pd.sum():,.2f} MW, {buses.qd.sum():,.2f} MVAr",
        "Losses": f"{solution.losses:,.2f} MW",
        "Voltages": _range(solution, buses.vm, 3, "p.u."),
    }
    if is_dc(solution._network):
        facts = {name: facts[name].partition(", ")[0] for name in ("Generation", "Load", "Losses")}
    if len(lines.pf):
        modelled = int(lines.in_service.sum())
        hint = " (--no-dc-lines leaves them out)" if modelled else ""
        facts["DC lines"] = f"{modelled} of {len(lines.pf)} modelled{hint}"
    return facts


def _range(solution: Results, values: Vector, digits: int, unit: str) -> str:
    live = np.flatnonzero(solution.buses.in_service & ~np.isnan(values))
    low, high = (
        f"{values[row]:,.{digits}f} {unit} at bus {solution.buses.bus[row]}"
        for row in (live[values[live].argmin()], live[values[live].argmax()])
    )
    return f"{low} to {high}"


def _controls(controls: Table) -> dict[str, str]:
    facts = {}
    for kind, (label, unit) in _CONTROLS.items():
        if len(values := controls.setting[controls.kind == kind]):
            facts[label] = (
                f"{len(values)} free, set from {values.min():.4g} to {values.max():.4g}{unit}"
            )
    return facts


def _binding(solution: OpfResults, unit: str) -> list[str]:
    """Prices in different units cannot be ranked together, so each group shows its own dearest."""
    limits, counts, lines = binding_limits(solution), [], []
    for prefix, group in _GROUPS.items():
        members = sorted((m for m in limits if m.kind.startswith(prefix)), key=lambda m: -m.price)
        counts += [f"{len(members)} {group}"] if members else []
        lines += [
            f"  {limit.description}: {limit.price:,.3f} {unit} per {limit.unit.removesuffix('s')}"
            for limit in members[: 5 if prefix == "flow" else 2]
        ]
    dearest = ". The dearest of each kind:" if lines else ""
    return ["", f"Binding limits: {', '.join(counts) or 'none'}{dearest}", *lines]


def section(title: str, items: Sequence[object]) -> list[str]:
    lines = [f"  {item}" for item in items[:_MOST_LISTED]]
    if len(items) > _MOST_LISTED:
        lines.append(f"  and {len(items) - _MOST_LISTED} more, which --json lists")
    return ["", f"{title}:", *lines] if lines else []


def wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, 100)
