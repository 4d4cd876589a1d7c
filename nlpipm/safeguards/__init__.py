"""What keeps an engine's step safe: the line search, the barrier's floor, ways off a saddle."""
