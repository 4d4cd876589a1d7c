"""Residuals and step lengths, iteration by iteration."""

from collections.abc import Mapping, Sequence
from typing import Any

from plotly.graph_objects import Figure

from nlpipm import Iteration
from powerflow_models.output.report.style import AMBER, BLUE, GREEN, PURPLE, blank_figure

Series = Mapping[str, Sequence[float]]

_STYLES = ((BLUE, "circle"), (AMBER, "square"), (GREEN, "diamond"), (PURPLE, "triangle-up"))


def residuals(history: Sequence[Iteration]) -> Series:
    return {
        "Violation": [row.primal_residual for row in history],
        "Stationarity": [row.dual_residual for row in history],
        "Complementarity": [row.complementarity for row in history],
    }


def step_lengths(history: Sequence[Iteration]) -> Series:
    return {
        "Primal": [row.primal_step for row in history],
        "Dual": [row.dual_step for row in history],
    }


def residual_figure(series: Series, title: str = "Scaled residual") -> Figure:
    return _by_iteration(series, title, type="log", exponentformat="power", hoverformat=".2e")


def step_figure(series: Series, title: str = "Step length") -> Figure:
    return _by_iteration(series, title, range=[0, 1.05], hoverformat=".3f")


def _by_iteration(series: Series, title: str, **axis: Any) -> Figure:
    figure = blank_figure("Iteration", title)
    longest = max(map(len, series.values()))
    for (name, values), (colour, symbol) in zip(series.items(), _STYLES, strict=False):
        figure.add_scatter(
            x=list(range(1, len(values) + 1)),
            y=list(values),
            name=name,
            mode="lines+markers" if longest <= 60 else "lines",
            marker={"color": colour, "symbol": symbol, "size": 6},
        )
    figure.update_layout(hovermode="x unified", yaxis=axis, xaxis_dtick=1 if longest < 12 else None)
    return figure
