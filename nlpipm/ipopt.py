"""cyipopt's interface, for `import nlpipm.ipopt as cyipopt`."""

from nlpipm.interfaces.cyipopt.minimize import minimize_ipopt
from nlpipm.interfaces.cyipopt.model import CyIpoptEvaluationError
from nlpipm.interfaces.cyipopt.problem import Problem

INF = 10**19
"""A limit of this size is no limit."""

__all__ = ["INF", "CyIpoptEvaluationError", "Problem", "minimize_ipopt"]
