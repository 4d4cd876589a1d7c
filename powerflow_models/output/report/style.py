"""The look that all the charts share."""

from html import escape
from typing import Any

from plotly.graph_objects import Figure

from powerflow_models.results.table import Table

INK, MUTED, GREY = "#1b2433", "#5d6879", "#c3cad5"
BLUE, GREEN, AMBER, RED, PURPLE = "#2563b0", "#1a9a7a", "#eda01f", "#d92d35", "#8146b5"
FONT = 'Inter, system-ui, "Segoe UI", Helvetica, Arial, sans-serif'

_LONGEST_NAME = 60


def blank_figure(x_title: str = "", y_title: str = "") -> Figure:
    axis: dict[str, Any] = {"zeroline": False, "automargin": True, "gridcolor": "#edf0f4"}
    axis["ticklabelstandoff"] = 4
    return Figure(
        layout={
            "template": {},
            "font": {"family": FONT, "size": 12, "color": MUTED},
            "margin": {"l": 8, "r": 8, "t": 28, "b": 8},
            "showlegend": True,
            "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
            "hovermode": "closest",
            "hoverlabel": {"bgcolor": "white", "bordercolor": MUTED, "font": {"color": INK}},
            "xaxis": axis | {"title": {"text": x_title, "standoff": 8}, "showgrid": False},
            "yaxis": axis | {"title": {"text": y_title, "standoff": 8}},
        }
    )


def hover_label(title: str, table: Table, row: int, *lines: str) -> str:
    return "<br>".join([f"<b>{title}</b> {name_of(table, row)}".rstrip(), *lines])


def name_of(table: Table, row: int) -> str:
    return as_label(table["name"][row]) if "name" in table else ""


def as_label(text: str) -> str:
    """Plotly reads some HTML and %{templates} in labels, so users' text is escaped."""
    text = text if len(text) <= _LONGEST_NAME else text[:_LONGEST_NAME] + "…"
    return escape(text, quote=False).replace("%", "&#37;")
