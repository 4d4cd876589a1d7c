"""Linear and quadratic programs from matrices."""

from nlpipm.interfaces.quadratic import QuadraticProgram, solve_lp, solve_qp

__all__ = ["QuadraticProgram", "solve_lp", "solve_qp"]
