"""Dispatch, stored energy, prices and outages against time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from plotly.graph_objects import Figure

from powerflow_models.network.elements import Indices, Vector
from powerflow_models.output.report import style
from powerflow_models.results.period_outages import PeriodOutages
from powerflow_models.results.schedule import ScheduleResults

_UNIT_COLOURS = (
    style.BLUE,
    "#6f9fd8",
    style.GREEN,
    "#7cc7ae",
    style.AMBER,
    "#f3cd88",
    "#b5654a",
    "#d9a594",
)
_STORAGE_COLOURS = (style.PURPLE, style.BLUE, style.GREEN, style.AMBER, style.RED, "#6f9fd8")
_MOST_STEPS, _MOST_TICKS, _MOST_OUTAGES = 400, 8, 25
_HARM_COLOURS = [[0, "#dce8f6"], [1e-6, "#fbe6b8"], [0.4, style.AMBER], [1, style.RED]]


class Timeline:
    """Hours from the start. Periods too many to tell apart are averaged, by whole days if near."""

    def __init__(self, solution: ScheduleResults) -> None:
        self._hours, count = solution.hours, len(solution.hours)
        self.together = -(-count // _MOST_STEPS)
        if self.together > 1 and 4 * self.together >= (a_day := round(24 / self._hours.mean())) > 0:
            self.together = -(-self.together // a_day) * a_day
        self._firsts = np.arange(0, count, self.together)
        self._bounds = np.append(self._firsts, count)
        self.edges = np.concatenate([[0.0], self._hours.cumsum()])[self._bounds]
        self.labels = [style.as_label(solution.labels[first]) for first in self._firsts]

    def means(self, values: Vector) -> Vector:
        return np.add.reduceat(values * self._hours, self._firsts) / np.diff(self.edges)

    def highest(self, values: Vector) -> Vector:
        return np.fmax.reduceat(values, self._firsts)

    def at_edges(self, first: float, ends: Vector) -> Vector:
        return np.concatenate([[first], ends])[self._bounds]

    def steps(self, values: Vector, name: str, unit: str) -> dict[str, Any]:
        """A trace that holds each value for its whole period."""
        y = self.means(values)
        return {
            "x": self.edges.repeat(2)[1:-1] + np.tile([1e-6, -1e-6], len(y)),
            "y": y.repeat(2),
            "name": name,
            "mode": "lines",
            "hovertemplate": f"%{{y:,.2f}} {unit}",
        }

    def figure(self, title: str) -> Figure:
        figure = style.blank_figure("", title)
        every = next(n for n in (1, 2, 3, 4, 6, 12, 24, 60) if len(self.labels) <= n * _MOST_TICKS)
        ticks = [label.removesuffix(" 00:00") for label in self.labels[::every]]
        if self.together == 1 and len({label[:11] for label in self.labels}) == 1 < len(ticks):
            ticks = [label[11:] or label for label in self.labels[::every]]
        figure.update_xaxes(
            tickvals=self.edges[:-1:every],
            ticktext=ticks,
            ticks="outside",
            range=[0, self.edges[-1]],
            hoverformat=",.4~r",
        )
        figure.update_layout(hovermode="x unified", legend_traceorder="normal")
        return figure


def dispatch_figure(solution: ScheduleResults, time: Timeline) -> Figure:
    """The steadiest units lie at the bottom, and what consumes lies below zero."""
    figure, totals = time.figure("Active power (MW)"), solution.totals
    pg, units = solution.array("generators.pg"), solution.equipment["generators"]
    given, taken = pg.clip(min=0), pg.clip(max=0).sum(axis=1)
    named, others = _largest(given.sum(axis=0), len(_UNIT_COLOURS))
    named = named[np.argsort(given[:, named].std(axis=0) / given[:, named].mean(axis=0))]
    layers = [
        (style.name_of(units, row) or f"Gen {row + 1}, bus {units.bus[row]}", given[:, row], colour)
        for row, colour in zip(named.tolist(), _UNIT_COLOURS, strict=False)
    ]
    layers.append((f"{len(others):,} other units", given[:, others].sum(axis=1), style.GREY))
    layers.append(("Discharging", totals.discharge, style.PURPLE))
    below = [("Dispatchable load", taken, "#8d97a6"), ("Charging", -totals.charge, "#c3a5df")]
    for group, stack in (("above", layers), ("below", below)):
        for name, values, colour in stack:
            if np.abs(values).max() > 1e-3:
                area = {"fillcolor": colour, "line": {"width": 0, "color": colour}}
                figure.add_scatter(**time.steps(values, name, "MW"), **area, stackgroup=group)
    figure.add_scatter(
        **time.steps(totals.load, "Load", "MW"), line={"color": style.INK, "width": 1.5}
    )
    return figure


def energy_figure(solution: ScheduleResults, time: Timeline) -> Figure:
    figure = time.figure("State of charge (%)")
    units, energy = solution.equipment["storage"], solution.array("storage.energy")
    named, others = _largest(units.capacity * units.in_service, len(_STORAGE_COLOURS))
    lines: list[tuple[str, Sequence[int] | Indices]] = [
        (f"Storage {row + 1}, bus {units.bus[row]}", [row]) for row in sorted(named.tolist())
    ]
    lines += [(f"{len(others):,} others", others)] * bool(len(others))
    for (name, rows), colour in zip(lines, (*_STORAGE_COLOURS, style.GREY), strict=False):
        ends = energy[:, rows].sum(axis=1)
        share = 100 / units.capacity[rows].sum()
        if time.together > 1:
            trace = time.steps(ends * share, name, "%")
        else:
            y = time.at_edges(units.initial[rows].sum(), ends) * share
            trace = {"x": time.edges, "y": y, "name": name, "mode": "lines"}
        figure.add_scatter(**trace | {"hovertemplate": "%{y:.1f}%"}, line_color=colour)
    figure.update_yaxes(range=[-2, 102])
    return figure


def price_figure(solution: ScheduleResults, time: Timeline) -> Figure:
    figure, live = time.figure("Price ($/MWh)"), solution.equipment["buses"].in_service
    prices, load = (solution.array(name)[:, live] for name in ("buses.lmp", "buses.pd"))
    edge = {"line": {"color": "#9db9de", "width": 1}}
    figure.add_scatter(**time.steps(prices.min(axis=1), "Cheapest bus", "$/MWh"), **edge)
    band = {"fill": "tonexty", "fillcolor": "#e3edf9"}
    figure.add_scatter(**time.steps(prices.max(axis=1), "Dearest bus", "$/MWh"), **edge, **band)
    mean = np.average(prices, axis=1, weights=load.clip(min=0) + 1e-9)
    figure.add_scatter(**time.steps(mean, "Mean, by load", "$/MWh"), line_color=style.BLUE)
    return figure


def outage_figure(found: PeriodOutages, time: Timeline) -> tuple[Figure, int]:
    """A heat map with a row for each of the worst outages, and how many those are."""
    status, headings = found.array("status"), found.headings
    harm = 100 * np.where(status == "secure", 0.0, found.array("severity"))
    is_lost = np.isin(status, ["diverged", "crashed"]) | (np.abs(found.array("lost_load")) > 0)
    total, lost = np.nansum(harm, axis=0), is_lost.sum(axis=0)
    order = np.lexsort((-lost, -total, -(status == "diverged").sum(axis=0)))
    shown = order[(total + lost > 0)[order]][:_MOST_OUTAGES]
    worst = time.highest(harm[:, shown]).T
    cells = {"x": time.edges, "y": [style.as_label(headings[at]) for at in shown], "ygap": 1}
    cells |= {"xgap": int(len(time.labels) <= 100), "text": [time.labels] * len(shown)}
    figure = time.figure("").update_layout(hovermode="closest")
    figure.add_heatmap(
        z=worst,
        zmin=0,
        zmax=min(np.fmax.reduce(worst, axis=None, initial=0.1), 100),
        colorscale=_HARM_COLOURS,
        colorbar={"ticksuffix": "%", "thickness": 12, "outlinewidth": 0},
        hovertemplate="%{y}, %{text}: %{z:.2f}%<extra></extra>",
        **cells,
    )
    figure.add_heatmap(
        z=time.highest(np.where(is_lost[:, shown], 1.0, np.nan)).T,
        colorscale=[style.INK, style.INK],
        showscale=False,
        hovertemplate="%{y}, %{text}: no solution, or load is cut off<extra></extra>",
        **cells,
    )
    figure.update_yaxes(type="category", autorange="reversed", showgrid=False, dtick=1)
    return figure.update_traces(hoverongaps=False), len(shown)


def _largest(sizes: Vector, most: int) -> tuple[Indices, Indices]:
    """The rows that are shown by name, and the others that are not negligible."""
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1e-3)]
    return order[:most], order[most:]
