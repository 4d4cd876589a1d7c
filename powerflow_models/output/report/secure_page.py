"""The report of a secure dispatch: what security costs, what it leaves, and the dispatch."""

from collections.abc import Iterator
from pathlib import Path

from powerflow_models.output.report import solution_page
from powerflow_models.output.report.markup import (
    Html,
    card,
    heading,
    table,
    tag,
    tiles,
    write_page,
)
from powerflow_models.output.report.network_chart import Colouring
from powerflow_models.output.report.outage_page import outage_cards
from powerflow_models.output.report.solution_page import bar, capitalised, operating_point
from powerflow_models.results.secure import SecureResults


def write(solution: SecureResults, path: Path) -> None:
    if not solution.has_dispatch:
        solution_page.write(solution, path)
        return
    verdict, tone = ("Secure", "good") if solution.secure else ("Not secure", "bad")
    how = f"{solution.redispatch:.3g} redispatch" if solution.redispatch else "preventive"
    kind, name = f"{solution.model.upper()} secure dispatch, {how}", solution.case.name
    parts = [heading(kind, name, verdict, tone, solution.message), *_body(solution)]
    write_page(path, f"{name}: {verdict}", parts)


def _body(solution: SecureResults) -> Iterator[Html]:
    is_priced = solution.minimised == "cost"
    unit, digits = ("$/h", 2) if is_priced else ("MW", 4)
    plain = f"over {solution.plain_objective:,.{digits}f} without outages"
    violated = f"{solution.plain_violation:,.1f} if outages are ignored"
    effort = f"{solution.analyses} analyses, {solution.iterations} iterations"
    yield tiles(
        [
            (solution.minimised.capitalize(), f"{solution.objective:,.{digits}f} {unit}", ""),
            ("Premium", f"{solution.premium:z,.{digits}f} {unit}", plain),
            ("Sum of violations", f"{solution.violation:,.1f} MVA", violated),
            ("Time", f"{solution.seconds:.3f} s", effort),
        ]
    )
    yield from solution_page.moves_card(solution)
    if solution.secure:
        yield _binding(solution, unit)
    yield from outage_cards(solution._security.outages)
    if not solution.secure:
        yield _binding(solution, unit)
    colouring = Colouring("Price", "$/MWh", solution.buses.lmp)
    if solution.violation or not is_priced:  # a penalty would be all that the prices show
        colouring = Colouring("Voltage", "p.u.", solution.buses.vm)
    yield from operating_point(solution, colouring, note="The base case. ")


def _binding(solution: SecureResults, unit: str) -> Html:
    limits, prices = solution.binding_outages, solution.outages.shadow_price
    by_outage: dict[int, list[str]] = {}
    for row in limits.records():
        words = f"{capitalised(row['description'])}: {row['price']:,.2f} per {row['unit']}"
        by_outage.setdefault(row["outage"], []).append(words)
    rows = [
        [
            tag(
                "span",
                solution._security.outages.title(at),
                *(tag("div", words, css="note") for words in by_outage[at][:3]),
            ),
            bar(prices[at], prices.max()),
        ]
        for at in sorted(by_outage, key=lambda at: -prices[at])
    ]
    if not rows:
        return card("Binding outages", "No outage binds.")
    note = "How far the objective falls if an outage's limits ease by 1 MVA or 0.001 p.u."
    note += " These include the penalty on the violations." * bool(solution.violation)
    return card("Binding outages", note, table(["Outage, and its dearest limits", unit], rows))
