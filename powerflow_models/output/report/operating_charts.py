"""Voltages and generator outputs against their limits."""

import numpy as np
from plotly.graph_objects import Figure

from powerflow_models.case import Bus, Gen
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.output.report import style
from powerflow_models.results.base import Results

_MOST_MARKED = 500
_MOST_NUMBERED = 30
_AT_LIMIT = 1e-4


def voltage_figure(solution: Results) -> Figure:
    buses, (lower, upper) = solution.buses, solution.case.bus[:, [Bus.VMIN, Bus.VMAX]].T
    rows = np.flatnonzero(buses.in_service)
    if crowded := len(rows) > _MOST_MARKED:
        rows = rows[np.lexsort((buses.vm[rows], upper[rows], lower[rows]))]
    order = "grouped by limits, then by voltage" if crowded else "in the order of the file"
    figure = style.blank_figure(f"Buses, {order}", "Voltage (p.u.)")
    vm, lower, upper, x = buses.vm[rows], lower[rows], upper[rows], np.arange(1, len(rows) + 1)
    labels = np.array(
        [
            style.hover_label(
                f"Bus {buses.bus[row]}", buses, row, f"{v:.4f} p.u., limits {a:g} to {b:g}"
            )
            for row, v, a, b in zip(rows.tolist(), vm, lower, upper, strict=True)
        ]
    )
    limit = {"line": {"color": style.MUTED, "width": 1, "dash": "dot"}, "legendgroup": "limits"}
    figure.add_scatter(**_steps(lower), **limit, name="Limits")
    figure.add_scatter(**_steps(upper), **limit, showlegend=False)
    margin = np.minimum(vm - lower, upper - vm)
    for name, colour, shown in (
        ("Voltage", style.BLUE, (margin > _AT_LIMIT) | crowded),
        ("At a limit", style.AMBER, np.abs(margin) <= _AT_LIMIT),
        ("Outside", style.RED, margin < -_AT_LIMIT),
    ):
        if shown.any():
            figure.add_scatter(
                x=x[shown],
                y=vm[shown],
                name=name,
                mode="lines" if crowded and shown.all() else "markers",
                marker={"color": colour, "size": 9 if len(rows) <= _MOST_NUMBERED else 5},
                hovertext=labels[shown].tolist(),
                hoverinfo="text",
            )
    _number_ticks(figure, buses.bus[rows])
    return figure


def dispatch_figure(solution: Results) -> Figure:
    """Synchronous condensers, which give no active power, are left out."""
    units, (lower, upper) = solution.generators, solution.case.gen[:, [Gen.PMIN, Gen.PMAX]].T
    rows = np.flatnonzero(units.in_service & ((lower != 0) | (upper != 0) | (units.pg != 0)))
    rows = rows[np.lexsort((-upper[rows], -units.pg[rows].round(2)))]
    labels = [
        style.hover_label(
            f"Generator {row + 1} at bus {units.bus[row]}",
            units,
            row,
            f"{units.pg[row]:,.1f} MW, limits {lower[row]:,g} to {upper[row]:,g}",
            f"{units.qg[row]:,.1f} MVAr",
        )
        for row in rows.tolist()
    ]
    figure = style.blank_figure("Generators, by output", "Active power (MW)")
    pg, x = units.pg[rows], np.arange(1, len(rows) + 1)
    hover = {"name": "Output", "hovertext": labels, "hoverinfo": "text"}
    if len(rows) <= _MOST_MARKED // 5:
        figure.add_bar(
            x=x, y=_finite(upper[rows]), name="Pmax", marker_color=style.GREY, hoverinfo="skip"
        )
        figure.add_bar(x=x, y=pg, marker_color=style.BLUE, **hover)
        if lower[rows].any():
            figure.add_scatter(**_steps(lower[rows]), name="Pmin", line_color=style.AMBER)
    else:
        area = {"fill": "tozeroy", "line": {"width": 0, "shape": "hvh"}}
        figure.add_scatter(**_steps(upper[rows]), **area, name="Pmax", fillcolor=style.GREY)
        figure.add_scatter(x=x, y=pg, mode="lines", fillcolor=style.BLUE, **area, **hover)
    figure.update_layout(barmode="overlay", hovermode="x", legend_traceorder="normal")
    # Files often write "no limit" as 9999, which would flatten every bar.
    if len(rows) and 0 < 4 * (top := np.abs(pg).max()) < upper[rows].max():
        figure.update_yaxes(range=[1.1 * min(pg.min(), 0), 2 * top])
    _number_ticks(figure, rows + 1)
    return figure


def _steps(limits: Vector) -> dict[str, object]:
    """A line that holds each limit for the width of its own place on the axis."""
    x = np.repeat(np.arange(len(limits) + 1) + 0.5, 2)[1:-1]
    return {"x": x, "y": np.repeat(_finite(limits), 2), "mode": "lines", "hoverinfo": "skip"}


def _finite(values: Vector) -> Vector:
    return np.where(np.isfinite(values), values, np.nan)


def _number_ticks(figure: Figure, numbers: Indices) -> None:
    """A place on the axis is no bus or generator number, so ticks show those or nothing."""
    if len(numbers) <= _MOST_NUMBERED:
        figure.update_xaxes(tickvals=np.arange(len(numbers)) + 1, ticktext=numbers.astype(str))
    else:
        figure.update_xaxes(showticklabels=False)
