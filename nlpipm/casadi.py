"""Solve CasADi's problems and `Opti` models. Needs the `casadi` extra."""

from nlpipm.interfaces.casadi.nlpsol import nlpsol
from nlpipm.interfaces.casadi.opti import solve
from nlpipm.interfaces.casadi.replacing import replace_ipopt

__all__ = ["nlpsol", "replace_ipopt", "solve"]
