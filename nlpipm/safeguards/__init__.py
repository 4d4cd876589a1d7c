"""What keeps an engine's step safe: the line search, the barrier's floor, relaxed constraints."""
