"""cyipopt's interface, for `import nlpipm.ipopt as cyipopt`."""

from nlpipm.interfaces.cyipopt.minimize import minimize_ipopt
from nlpipm.interfaces.cyipopt.model import CyIpoptEvaluationError
from nlpipm.interfaces.cyipopt.problem import Problem

__all__ = ["CyIpoptEvaluationError", "Problem", "minimize_ipopt"]
