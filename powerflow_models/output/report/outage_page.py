"""The report of a contingency analysis, and the parts that a secure dispatch shares."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from plotly.graph_objects import Figure

from powerflow_models.output.report.markup import (
    Html,
    card,
    chart,
    heading,
    side_by_side,
    table,
    tag,
    tiles,
    write_page,
)
from powerflow_models.output.report.style import AMBER, BLUE, MUTED, RED, blank_figure, hover_label
from powerflow_models.results.contingencies import ContingencyResults
from powerflow_models.results.outages import OutageResults

_COLOURS = {"secure": BLUE, "violated": RED, "islanded": AMBER}


def write(analysis: ContingencyResults, path: Path) -> None:
    verdict, tone = ("Secure", "good") if analysis.secure else ("Not secure", "warning")
    if not analysis.success:
        verdict, tone = "No result", "bad"
    kind, name = f"{analysis.model.upper()} contingency analysis", analysis.case.name
    parts = [heading(kind, name, verdict, tone, analysis.message), *outage_cards(analysis._results)]
    if violated := analysis.violations:
        rows = [[_sentence(str(each)), f"{each.amount:,.4g} {each.unit}"] for each in violated]
        note = "These limits are violated before any outage."
        parts.append(card("Base case", note, table(["Limit", "Amount"], rows)))
    write_page(path, f"{name}: {verdict}", parts)


def outage_cards(results: OutageResults) -> Iterator[Html]:
    found = results.table
    if not (count := len(found.status)):
        return
    tally = results.tally().items()
    yield tiles((label, f"{n:,}", f"{n / count:.0%} of the outages") for label, n in tally)
    if ranked := results.ranked():
        rows = [
            [
                tag(
                    "span", results.title(at), tag("div", _sentence(found.message[at]), css="note")
                ),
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
        charts.append(
            card("Highest loading", "Of any branch, after each outage.", chart("loadings", figure))
        )
    if (found.vm_min < found.vm_max).any():
        figure = _ranked_figure(results, "vm_min", 1, "Voltage (p.u.)", ".3f")
        charts.append(
            card("Lowest voltage", "Of any bus, after each outage.", chart("voltages", figure))
        )
    yield side_by_side(*charts)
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
        cause = tag("div", results.title(violated.outage[worst]), css="note")
        rows.append(
            [tag("span", _sentence(violated.description[worst]), cause), f"{len(members):,}"]
        )
    note = "Each limit that outages violate, at its worst: branches and buses first."
    return card("Weak points", note, table(["Limit", "Outages"], rows))


def _ranked_figure(results: OutageResults, column: str, sign: int, title: str, form: str) -> Figure:
    found, values = results.table, results.table[column]
    order = np.argsort(sign * values, kind="stable")[: np.isfinite(values).sum()]
    figure = blank_figure("Outages, the worst first", title)
    for status, colour in _COLOURS.items():
        if len(places := np.flatnonzero(found.status[order] == status)):
            shown = order[places].tolist()
            figure.add_scatter(
                x=places + 1,
                y=values[shown],
                name=status.capitalize(),
                mode="markers",
                marker={"color": colour, "size": 6},
                hovertext=[
                    hover_label(
                        f"{values[at]:{form}}", found, at, f"Without {found.description[at]}"
                    )
                    for at in shown
                ],
                hoverinfo="text",
            )
    return figure.update_yaxes(tickformat=form.replace(".1%", ".0%"))


def _figure(value: float, form: str) -> str:
    return "" if np.isnan(value) else f"{value:{form}}"


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:]
