"""Finite differences for the first derivatives that a problem lacks."""
