"""A solution as a report. Importing this fails, before any solve, if Plotly is missing."""

from pathlib import Path

from powerflow_models.output.report import outage_page, planning_pages, solution_page
from powerflow_models.results.base import Results
from powerflow_models.results.contingencies import ContingencyResults
from powerflow_models.results.planning import HostingResults, LoadabilityResults
from powerflow_models.results.secure import SecureResults


def write(solution: Results, path: Path) -> None:
    if isinstance(solution, ContingencyResults):
        outage_page.write_analysis(solution, path)
    elif isinstance(solution, SecureResults):
        outage_page.write_secure(solution, path)
    elif isinstance(solution, HostingResults | LoadabilityResults):
        planning_pages.write(solution, path)
    else:
        solution_page.write(solution, path)
