"""The reports of a contingency analysis and of a secure dispatch."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from plotly.graph_objects import Figure

from powerflow_models.output.report import markup, solution_page
from powerflow_models.output.report.markup import Html, card, chart, heading, table, write_page
from powerflow_models.output.report.network_chart import Colouring
from powerflow_models.output.report.style import AMBER, BLUE, MUTED, RED, blank_figure, hover_label
from powerflow_models.results.contingencies import ContingencyResults
from powerflow_models.results.facts import MEASURES, capitalised
from powerflow_models.results.outages import OutageResults
from powerflow_models.results.secure import SecureResults

_COLOURS = {"secure": BLUE, "violated": RED, "islanded": AMBER}


def write_analysis(analysis: ContingencyResults, path: Path) -> None:
    verdict, tone = ("Secure", "good") if analysis.secure else ("Not secure", "warning")
    if not analysis.success:
        verdict, tone = "No result", "bad"
    kind, name = f"{analysis.model.upper()} contingency analysis", analysis.case.name
    parts = [
        heading(kind, name, verdict, tone, analysis.message),
        *_outage_cards(analysis._results),
    ]
    if violated := analysis.violations:
        note = "These limits are violated before any outage."
        parts.append(markup.changes_card("Base case", note, violated, "Limit"))
    write_page(path, f"{name}: {verdict}", parts)


def write_secure(solution: SecureResults, path: Path) -> None:
    if not solution.has_dispatch:
        solution_page.write(solution, path)
        return
    verdict, tone = ("Secure", "good") if solution.secure else ("Not secure", "bad")
    how = f"{solution.redispatch:.3g} redispatch" if solution.redispatch else "preventive"
    kind, name = f"{solution.model.upper()} secure dispatch, {how}", solution.case.name
    parts = [heading(kind, name, verdict, tone, solution.message), *_body(solution)]
    write_page(path, f"{name}: {verdict}", parts)


def _body(solution: SecureResults) -> Iterator[Html]:
    measure = MEASURES[solution.minimised]
    plain = f"over {solution.plain_objective:,.{measure.digits}f} without outages"
    violated = f"{solution.plain_violation:,.1f} if outages are ignored"
    effort = f"{solution.analyses} analyses, {solution.iterations} iterations"
    yield markup.tiles(
        [
            (solution.minimised.capitalize(), measure.shown(solution.objective), ""),
            ("Premium", measure.shown(solution.premium), plain),
            ("Sum of violations", f"{solution.violation:,.1f} MVA", violated),
            ("Time", f"{solution.seconds:.3f} s", effort),
        ]
    )
    yield from solution_page.moves_card(solution)
    if solution.secure:
        yield _binding(solution, measure.unit)
    yield from _outage_cards(solution._security.outages)
    if not solution.secure:
        yield _binding(solution, measure.unit)
    colouring = Colouring("Price", "$/MWh", solution.buses.lmp)
    if (
        solution.violation or solution.minimised != "cost"
    ):  # a penalty would be all that the prices show
        colouring = solution_page.by_voltage(solution)
    yield from solution_page.operating_point(solution, colouring, note="The base case. ")


def _binding(solution: SecureResults, unit: str) -> Html:
    binding, rows = solution._binding(), []
    for outage, price, limits in binding:
        notes = (
            f"{capitalised(m['description'])}: {m['price']:,.2f} per {m['unit']}"
            for m in limits[:3]
        )
        rows.append([markup.annotated(outage, *notes), markup.bar(price, binding[0][1])])
    if not rows:
        return card("Binding outages", "No outage binds.")
    note = "How far the objective falls if an outage's limits ease by 1 MVA or 0.001 p.u."
    note += " These include the penalty on the violations." * bool(solution.violation)
    return card("Binding outages", note, table(["Outage, and its dearest limits", unit], rows))


def _outage_cards(results: OutageResults) -> Iterator[Html]:
    found = results.table
    if not (count := len(found.status)):
        return
    tally = results.tally().items()
    yield markup.tiles((label, f"{n:,}", f"{n / count:.0%} of the outages") for label, n in tally)
    if ranked := results.ranked():
        rows = [
            [
                markup.annotated(results.title(at), capitalised(found.message[at])),
                found.status[at],
                _figure(found.severity[at], ".1%"),
                _figure(found.max_loading[at], ".1%"),
                _figure(found.lost_load[at] or np.nan, ",.1f"),
            ]
            for at in ranked
        ]
        headings = ["Outage", "Status", "Severity", "Loading", "MW cut off"]
        note = "Severity is the largest excess caused, as a share of the rating or the range."
        yield card("The worst outages", note, table(headings, rows))
    charts = []
    if (found.max_loading > 0).any():
        figure = _ranked_figure(results, "max_loading", -1, "Share of rateA", ".1%")
        figure.add_hline(y=1, line={"color": MUTED, "width": 1, "dash": "dot"})
        note = "Of any branch, after each outage."
        charts.append(card("Highest loading", note, chart("loadings", figure)))
    if (found.vm_min < found.vm_max).any():
        figure = _ranked_figure(results, "vm_min", 1, "Voltage (p.u.)", ".3f")
        note = "Of any bus, after each outage."
        charts.append(card("Lowest voltage", note, chart("voltages", figure)))
    yield markup.side_by_side(*charts)
    if len(results.violation_table.kind):
        yield _weak_points(results)


def _weak_points(results: OutageResults) -> Html:
    """The same violations, by the limit that is violated."""
    violated, rows = results.violation_table, []
    by_limit: dict[tuple[str, int], list[int]] = {}
    for at in np.argsort(-violated.amount, kind="stable").tolist():
        by_limit.setdefault((violated.kind[at], violated.row[at]), []).append(at)
    for members in sorted(
        by_limit.values(), key=lambda m: (violated.kind[m[0]].startswith(("pg", "qg")), -len(m))
    ):
        worst = members[0]
        limit, cause = (
            capitalised(violated.description[worst]),
            results.title(violated.outage[worst]),
        )
        rows.append([markup.annotated(limit, cause), f"{len(members):,}"])
    note = "Each limit that outages violate, at its worst: branches and buses first."
    return card("Weak points", note, table(["Limit", "Outages"], rows))


def _ranked_figure(results: OutageResults, column: str, sign: int, title: str, form: str) -> Figure:
    found, values = results.table, results.table[column]
    order = np.argsort(sign * values, kind="stable")[: np.isfinite(values).sum()]
    figure = blank_figure("Outages, the worst first", title)

    def label(at: int) -> str:
        return hover_label(f"{values[at]:{form}}", found, at, f"Without {found.description[at]}")

    for status, colour in _COLOURS.items():
        if len(places := np.flatnonzero(found.status[order] == status)):
            shown = order[places].tolist()
            figure.add_scatter(
                x=places + 1,
                y=values[shown],
                name=status.capitalize(),
                mode="markers",
                marker={"color": colour, "size": 6},
                hovertext=list(map(label, shown)),
                hoverinfo="text",
            )
    return figure.update_yaxes(tickformat=form.replace(".1%", ".0%"))


def _figure(value: float, form: str) -> str:
    return "" if np.isnan(value) else f"{value:{form}}"
