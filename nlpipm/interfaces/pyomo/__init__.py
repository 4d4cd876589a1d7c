"""Pyomo's two solver interfaces. Needs the `pyomo` extra."""
