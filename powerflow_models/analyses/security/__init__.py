"""The cheapest dispatch that survives some outages, or passes their limits least."""
