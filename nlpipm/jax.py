"""Problems written in JAX, and solutions that JAX can differentiate. Needs the `jax` extra."""

from nlpipm.interfaces.jax.problem import build_problem
from nlpipm.interfaces.jax.solution import build_solution

__all__ = ["build_problem", "build_solution"]
