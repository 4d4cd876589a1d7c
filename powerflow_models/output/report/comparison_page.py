"""The page of `opf compare`."""

from pathlib import Path

from powerflow_models.output.report.convergence_charts import residual_figure, step_figure
from powerflow_models.output.report.markup import card, chart, heading, table, write_page
from powerflow_models.results.comparison import Comparison, shorter_steps


def write(comparison: Comparison, path: Path) -> None:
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
        parts.append(card("Step length", shorter, chart("steps", step_figure(steps))))
        parts.append(card("Convergence", largest, chart("residuals", residual_figure(errors))))
    write_page(path, f"{comparison.name}: engines compared", parts)
