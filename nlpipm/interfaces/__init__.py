"""The front doors: other ways to state a problem, each translated for `solve`."""
