"""Variables, terms and pieces, and the engine's problem that they add up to."""
