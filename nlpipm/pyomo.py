"""Importing this registers `SolverFactory("nlpipm")`. Needs the `pyomo` extra."""

from nlpipm.interfaces.pyomo.names import replace_ipopt

__all__ = ["replace_ipopt"]
