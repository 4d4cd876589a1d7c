"""Residuals and step lengths by iteration: those of one solve, and the page of `opf compare`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nlpipm import Iteration
from powerflow_models.output.report.markup import Html, card, chart, heading, table, write_page
from powerflow_models.output.report.style import AMBER, BLUE, GREEN, PURPLE, blank_figure
from powerflow_models.results.comparison import Comparison, shorter_steps

Series = Mapping[str, Sequence[float]]

_STYLES = ((BLUE, "circle"), (AMBER, "square"), (GREEN, "diamond"), (PURPLE, "triangle-up"))


def history_charts(history: Sequence[Iteration]) -> tuple[Html, Html]:
    residuals = {
        "Violation": [row.primal_residual for row in history],
        "Stationarity": [row.dual_residual for row in history],
        "Complementarity": [row.complementarity for row in history],
    }
    steps = {"Primal": [r.primal_step for r in history], "Dual": [r.dual_step for r in history]}
    return _residual_chart(residuals), _step_chart(steps)


def write_comparison(comparison: Comparison, path: Path) -> None:
    histories = {run.method.upper(): run.history for run in comparison.runs}
    solved = sum(run.success for run in comparison.runs)
    tone = "good" if comparison.success else "warning" if solved else "bad"
    verdict = f"{solved} of {len(histories)} solved"
    headings, *rows = comparison.table()
    parts = [
        heading("Engines compared", comparison.name, verdict, tone, comparison.conditions),
        card("Iterations and time", " ".join(comparison.failures), table(headings, rows)),
    ]
    if any(histories.values()):
        steps = {name: shorter_steps(history) for name, history in histories.items()}
        errors = {
            name: [max(row.primal_residual, row.dual_residual, row.complementarity) for row in rows]
            for name, rows in histories.items()
        }
        shorter = "The shorter of the primal and the dual step."
        largest = "The largest of violation, stationarity and complementarity."
        parts.append(card("Step length", shorter, _step_chart(steps)))
        parts.append(card("Convergence", largest, _residual_chart(errors)))
    write_page(path, f"{comparison.name}: engines compared", parts)


def _residual_chart(series: Series) -> Html:
    axis = {"type": "log", "exponentformat": "power", "hoverformat": ".2e"}
    return _chart("residuals", "Scaled residual", series, axis)


def _step_chart(series: Series) -> Html:
    return _chart("steps", "Step length", series, {"range": [0, 1.05], "hoverformat": ".3f"})


def _chart(kind: str, title: str, series: Series, axis: dict[str, Any]) -> Html:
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
    return chart(kind, figure)
