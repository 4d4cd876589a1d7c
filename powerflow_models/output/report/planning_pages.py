"""The reports of a loadability and of hosting capacities."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from powerflow_models.output.report import markup
from powerflow_models.output.report.markup import Html, card, chart, heading, table, write_page
from powerflow_models.output.report.style import BLUE, blank_figure
from powerflow_models.results.planning import HostingResults, LoadabilityResults


def write(found: HostingResults | LoadabilityResults, path: Path) -> None:
    if isinstance(found, HostingResults):
        kind = f"Hosting capacity for {'load' if found.load else 'generation'}"
        verdict, cards = f"{found.objective:,.1f} MW or more", _hosting(found)
    else:
        kind, verdict, cards = "Loadability", f"{found.objective:.4f} times", _loadability(found)
    verdict, tone = (verdict, "good") if found.success else ("No result", "bad")
    top = heading(kind, found.case.name, verdict, tone, found.message)
    write_page(path, f"{found.case.name}: {kind}", [top, *(cards if found.success else ())])


def _loadability(found: LoadabilityResults) -> Iterator[Html]:
    figure = blank_figure("Load that is scaled (MW)", "Voltage (p.u.)")
    for name, vm in list(found.curve.items())[2:]:
        figure.add_scatter(x=found.curve.load, y=vm, name=f"Bus {name[3:]}", mode="lines+markers")
    yield card("P-V curve", "The weakest buses, up to the nose.", chart("curve", figure))
    rows = [
        [f"Bus {bus}", *(f"{value:.3f}" for value in values)]
        for bus, *values in zip(*found.weakest_buses.values(), strict=True)
    ]
    note = "Participation is how fast a voltage falls at the nose, as a share of the fastest."
    headings = ["Bus", "Participation", "Voltage at first", "At the nose"]
    yield card("The weakest buses", note, table(headings, rows))


def _hosting(found: HostingResults) -> Iterator[Html]:
    ranked = found._ranked()
    labels = [f"Bus {bus}, up to {end}" for bus, _, end in ranked]
    sizes = np.array([size for _, size, _ in ranked])
    figure = blank_figure("Buses, the least first", "Capacity (MW)").update_layout(showlegend=False)
    figure.add_scatter(y=sizes[sizes < np.inf], mode="markers", marker_color=BLUE, hovertext=labels)
    rows = [[label, f"{size:,.2f}"] for label, size in zip(labels, sizes, strict=True)]
    note = "Each is for one bus alone, so they do not add up."
    yield card("Capacities", note, chart("capacities", figure), table(["Bus", "MW"], rows))
    if violated := found._watched_violations():
        note = "Each counts once its excess has grown by 1% of the rating or range."
        yield markup.changes_card("Violated in the base case", note, violated, "Limit")
