"""The cheapest dispatch that survives some outages, or violates their limits least."""
