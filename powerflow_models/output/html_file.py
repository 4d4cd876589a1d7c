"""A solution as a report. Importing this fails, before any solve, if Plotly is missing."""

from powerflow_models.output.report.solution_page import write

__all__ = ["write"]
