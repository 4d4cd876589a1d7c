"""The problem as the engine evaluates it: checked, scaled, and with every derivative it lacks."""
