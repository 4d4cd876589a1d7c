"""Solve CasADi's problems and `Opti` models. Needs the `casadi` extra."""

from nlpipm.interfaces.casadi.nlpsol import nlpsol
from nlpipm.interfaces.casadi.opti import solve

__all__ = ["nlpsol", "solve"]
