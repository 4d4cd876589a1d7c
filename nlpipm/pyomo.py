"""Importing this registers `SolverFactory("nlpipm")`. Needs the `pyomo` extra."""

import nlpipm.interfaces.pyomo  # noqa: F401
