"""Solvers of the power-flow equations: a network goes in, and its state comes out."""
