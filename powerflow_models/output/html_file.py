"""A solution as a report. Importing this fails, before any solve, if Plotly is missing."""

from pathlib import Path

from powerflow_models.output.report import outage_page, solution_page
from powerflow_models.results.base import Results
from powerflow_models.results.contingencies import ContingencyResults


def write(solution: Results, path: Path) -> None:
    if isinstance(solution, ContingencyResults):
        outage_page.write(solution, path)
    else:
        solution_page.write(solution, path)
