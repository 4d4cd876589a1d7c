"""The network, with its buses coloured by price or voltage and its branches by loading."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from plotly.graph_objects import Figure

from powerflow_models.network.elements import Indices, Vector
from powerflow_models.network.relaxations import LIMITS, Relaxation
from powerflow_models.output.report import style
from powerflow_models.output.report.layout import Positions, place_buses
from powerflow_models.results.base import Results
from powerflow_models.results.table import Table

_HEAVY = 0.8
_LOADING_BANDS = (  # name, least loading, colour, relative width
    ("Under 50% or unrated", -np.inf, style.GREY, 1.0),
    ("50–80%", 0.5, "#7f8b9d", 1.3),
    ("80–100%", _HEAVY, style.AMBER, 2.0),
    ("At its rating", 0.999, style.RED, 3.0),
    ("Overloaded", 1.001, "#8c0f4e", 3.5),
)
_SCALE = ["#c9e8a8", "#6cc5b0", "#2f97c1", "#2a58a8", "#3b1a73"]
_MOST_NUMBERED = 60
_CROWDED = 1000


class Colouring(NamedTuple):
    title: str
    unit: str
    values: Vector
    """One for each row of the bus table."""

    def reading(self, row: int) -> str:
        return f"{self.title} {self.values[row]:,.3f} {self.unit}"


def network_figure(
    solution: Results, colouring: Colouring, changes: Sequence[Relaxation] = ()
) -> Figure:
    """The equipment that `changes` names is ringed."""
    drawing = _Drawing(solution)
    figure = style.blank_figure()
    figure.add_traces([*drawing.lines(), drawing.buses(colouring), *drawing.rings(changes)])
    if drawing.is_crowded:  # the few heavy branches would be lost under the buses
        for name, least, *_ in _LOADING_BANDS:
            if least >= _HEAVY:
                figure.update_traces(selector={"name": name}, zorder=1)
    figure.update_layout(
        dragmode="pan",
        xaxis={"visible": False},
        yaxis={"visible": False, "scaleanchor": "x"},
        legend={"y": 0, "yanchor": "top", "itemsizing": "constant"},
    )
    return figure


class _Drawing:
    def __init__(self, solution: Results) -> None:
        self._solution, buses = solution, solution.buses
        self._live = np.flatnonzero(buses.in_service)
        links = [self._ends(t)[:, t.in_service] for t in (solution.branches, solution.dc_lines)]
        self._positions = np.full(len(buses.bus), np.nan, complex)
        self._positions[self._live] = place_buses(
            len(self._live), *self._live.searchsorted(np.hstack(links))
        )
        self._size = float(np.clip(75 / len(self._live) ** 0.33, 3.5, 26))
        self._width = float(np.clip(self._size / 9, 1, 2))
        self.is_crowded = len(self._live) > _CROWDED

    def lines(self) -> list[dict[str, Any]]:
        """One trace a band, not one a branch, is what keeps a large network quick."""
        branches, dc_lines = self._solution.branches, self._solution.dc_lines
        floors = [band[1] for band in _LOADING_BANDS]
        bands = np.digitize(np.nan_to_num(branches.loading), floors) - 1
        traces = [
            self._segments(branches, rows, name, color=colour, width=width * self._width)
            for index, (name, _, colour, width) in enumerate(_LOADING_BANDS)
            if len(rows := np.flatnonzero(branches.in_service & (bands == index)))
        ]
        if len(rows := np.flatnonzero(dc_lines.in_service)):
            traces.append(self._segments(dc_lines, rows, "DC line", color=style.GREEN, dash="dash"))
        return [*traces, self._labels(branches, "Branch"), self._labels(dc_lines, "DC line")]

    def buses(self, colouring: Colouring) -> dict[str, Any]:
        table, units, live = self._solution.buses, self._solution.generators, self._live
        at = self._solution._bus_rows(units.bus[units.in_service])
        output = np.bincount(at, units.pg[units.in_service], len(table.bus))
        generates, values = np.isin(live, at), colouring.values
        low, high = _colour_range(values[live])
        labels = [
            style.hover_label(
                f"Bus {table.bus[row]}",
                table,
                row,
                *([] if values is table.vm else [colouring.reading(row)]),
                f"Voltage {table.vm[row]:.3f} p.u. at {table.va[row]:.1f}°",
                f"Load {table.pd[row]:,.1f} MW, generation {output[row]:,.1f} MW",
            )
            for row in live.tolist()
        ]
        colour_bar = {"title": {"text": f"{colouring.title} ({colouring.unit})", "side": "right"}}
        trace = _points(self._positions[live]) | {
            "meta": "buses",
            "mode": "markers",
            "showlegend": False,
            "customdata": table.bus[live].tolist(),
            "hovertext": labels,
            "hoverinfo": "text",
            "marker": {
                "size": self._size,
                "symbol": np.where(generates, "square", "circle").tolist(),
                "line": {"color": "white", "width": 1 if self._size > 6 else 0},
                "color": values[live].tolist(),
                "colorscale": _SCALE,
                "cmin": low,
                "cmax": high,
                "colorbar": colour_bar | {"thickness": 12, "len": 0.7, "outlinewidth": 0},
            },
        }
        if len(live) <= _MOST_NUMBERED:
            numbers = table.bus[live].astype(str).tolist()
            trace |= {"mode": "markers+text", "text": numbers, "textposition": "top right"}
            trace |= {"textfont": {"color": style.INK}, "cliponaxis": False}
        return trace

    def rings(self, changes: Sequence[Relaxation]) -> list[dict[str, Any]]:
        places = {
            "bus": self._positions,
            "gen": self._positions[self._solution._bus_rows(self._solution.generators.bus)],
            "branch": self._positions[self._ends(self._solution.branches)].mean(axis=0),
        }
        tables = {kind: limit[0] for kind, limit in LIMITS.items()} | {"load": "bus"}
        ringed = [places[tables[c.kind]][c.row] for c in changes if c.kind in tables]
        marker = {"symbol": "circle-open", "size": self._size + 16, "color": style.RED}
        ring = {"mode": "markers", "hoverinfo": "skip", "marker": marker | {"line": {"width": 2}}}
        return [_points(np.array(ringed)) | ring | {"name": "Needs a change"}] if ringed else []

    def _ends(self, table: Table) -> Indices:
        return self._solution._bus_rows([table.from_bus, table.to_bus])

    def _segments(self, table: Table, rows: Indices, name: str, **line: Any) -> dict[str, Any]:
        gaps = np.full(len(rows), complex(np.nan, np.nan))
        path = np.column_stack([*self._positions[self._ends(table)[:, rows]], gaps]).ravel()
        return _points(path) | {"mode": "lines", "name": name, "line": line, "hoverinfo": "skip"}

    def _labels(self, table: Table, kind: str) -> dict[str, Any]:
        """An unseen line through the midpoints answers the pointer, with no element for each."""
        rows, loading = np.flatnonzero(table.in_service), table.get("loading")
        labels = [
            style.hover_label(
                f"{kind} {table.from_bus[row]} → {table.to_bus[row]}",
                table,
                row,
                f"Row {row + 1}: {table.pf[row]:,.1f} MW, {table.qf[row]:,.1f} MVAr",
                *([f"Loading {loading[row]:.1%}"] if loading is not None and loading[row] else []),
            )
            for row in rows.tolist()
        ]
        middles = self._positions[self._ends(table)[:, rows]].mean(axis=0)
        unseen = {"mode": "lines", "line": {"width": 0}, "showlegend": False}
        return _points(middles) | unseen | {"hovertext": labels, "hoverinfo": "text"}


def _points(positions: Positions) -> dict[str, Any]:
    rounded = positions.round(2)
    return {"type": "scatter", "x": rounded.real.tolist(), "y": rounded.imag.tolist()}


def _colour_range(values: Vector) -> tuple[float, float]:
    """A few extreme buses must not take the whole scale, nor rounding errors fill it."""
    low, high = np.percentile(values, [2, 98] if len(values) > 100 else [0, 100])
    padding = max(1e-3 * max(abs(high), 1.0) - (high - low), 0.0) / 2
    return low - padding, high + padding
