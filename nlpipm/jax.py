"""Exact sparse derivatives from functions written in JAX. Needs the `jax` extra."""

from nlpipm.interfaces.jax import build_problem

__all__ = ["build_problem"]
