"""The outages of a schedule, as a heat map of period against outage."""

import numpy as np

from powerflow_models.output.report.markup import Html, card, chart
from powerflow_models.output.report.style import AMBER, INK, RED, as_label, blank_figure
from powerflow_models.results.period_outages import PeriodOutages

_MOST_OUTAGES, _MOST_STEPS = 25, 400
_KEPT = "#dce8f6"


def heat_map_card(found: PeriodOutages) -> Html:
    status, periods = found.array("status"), found.periods
    harm = 100 * np.where(status == "secure", 0.0, found.array("severity"))
    is_lost = np.isin(status, ["diverged", "crashed"]) | (np.abs(found.array("lost_load")) > 0)
    totals = np.nansum(harm, axis=0), np.isin(status, ["diverged"]).sum(axis=0)
    order = np.lexsort((-is_lost.sum(axis=0), -totals[0], -totals[1]))
    shown = order[((totals[0] > 0) | is_lost.any(axis=0))[order]][:_MOST_OUTAGES]
    if not len(shown):
        return card("Outages", f"{found.message} No outage adds a violation in any period.")
    together = -(-len(status) // _MOST_STEPS)
    firsts = np.arange(0, len(status), together)
    worst = np.fmax.reduceat(harm[:, shown], firsts).T
    lost = np.where(np.logical_or.reduceat(is_lost[:, shown], firsts).T, 1.0, np.nan)
    labels, headings = [as_label(periods.period[at]) for at in firsts], found.headings
    axes = {"x": labels, "y": [as_label(headings[at]) for at in shown], "hoverongaps": False}
    axes |= {"xgap": int(len(firsts) <= 100), "ygap": 1}
    figure = blank_figure()
    figure.add_heatmap(
        z=worst,
        zmin=0,
        zmax=min(np.fmax.reduce(worst, axis=None, initial=0.1), 100),
        colorscale=[[0, _KEPT], [1e-6, "#fbe6b8"], [0.4, AMBER], [1, RED]],
        colorbar={"ticksuffix": "%", "thickness": 12, "outlinewidth": 0},
        hovertemplate="%{y}, %{x}: %{z:.2f}%<extra></extra>",
        **axes,
    )
    words = "%{y}, %{x}: no solution, or load is cut off<extra></extra>"
    figure.add_heatmap(z=lost, colorscale=[INK, INK], showscale=False, hovertemplate=words, **axes)
    figure.update_xaxes(type="category", nticks=4)
    figure.update_yaxes(
        type="category", autorange="reversed", showgrid=False, dtick=1, tickfont_size=10
    )
    note = (
        f"{found.message} For the {len(shown)} worst of {len(headings):,} outages, the largest "
        "excess as a share of the rating or range. Blue has none; black has no solution, or cuts "
        "off load."
    )
    note += f" Each cell is the worst of {together} periods." * (together > 1)
    return card("Outages by period", note, chart("outages", figure))
