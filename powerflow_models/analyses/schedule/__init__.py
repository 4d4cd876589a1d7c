"""Solve the periods of a horizon together."""
