"""The headline figures of a solution, which the terminal and the report both show."""

from typing import NamedTuple

import numpy as np

from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Vector
from powerflow_models.results.base import Results
from powerflow_models.results.opf import OpfResults


class Fact(NamedTuple):
    figure: str
    note: str = ""
    line: str = ""
    """For a terminal, if that says more than the figure."""


class Measure(NamedTuple):
    """How an objective and its prices are named and rounded."""

    label: str
    unit: str
    digits: int
    price_label: str
    price_unit: str

    def shown(self, value: float) -> str:
        return f"{value:z,.{self.digits}f} {self.unit}"


MEASURES = {
    "cost": Measure("Cost", "$/h", 2, "Prices", "$/MWh"),
    "losses": Measure("Objective", "MW", 4, "Marginal losses", "MW/MW"),
}


def facts_of(solution: Results) -> dict[str, Fact]:
    units, buses, is_ac = solution.generators, solution.buses, not is_dc(solution._network)
    facts = {}
    for label, p, q in (("Generation", units.pg, units.qg), ("Load", buses.pd, buses.qd)):
        active, reactive = f"{p.sum():,.2f} MW", f"{q.sum():,.2f} MVAr" * is_ac
        facts[label] = Fact(active, reactive, f"{active}, {reactive}" * is_ac)
    if not solution.success:
        return facts
    generation = units.pg.clip(min=0).sum()
    share = f"{solution.losses / generation:.2%} of generation" if generation else ""
    facts["Losses"] = Fact(f"{solution.losses:,.2f} MW", share)
    if is_ac:
        facts["Voltages"] = span(solution, buses.vm, 3, "p.u.")
    if not isinstance(solution, OpfResults):
        return facts
    measure = MEASURES[solution.minimised]
    facts[measure.price_label] = span(solution, buses.lmp, measure.digits, measure.price_unit)
    if np.isfinite(emissions := buses.get("marginal_emissions", np.empty(0))).any():
        facts["Marginal emissions"] = span(solution, emissions, 4, "t/MWh")
    note = f"{solution.minimised} minimised" + ", with penalties" * bool(solution.violations)
    return {measure.label: Fact(measure.shown(solution.objective), note)} | facts


def span(solution: Results, values: Vector, digits: int, unit: str) -> Fact:
    """From the lowest to the highest, among the buses in service."""
    live = np.flatnonzero(solution.buses.in_service & ~np.isnan(values))
    ends = live[[values[live].argmin(), values[live].argmax()]]
    figures = [f"{value:z,.{digits}f}" for value in values[ends]]
    places = map("{} {} at bus {}".format, figures, [unit] * 2, solution.buses.bus[ends])
    return Fact(" to ".join(figures), unit, " to ".join(places))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
