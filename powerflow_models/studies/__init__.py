"""Many related OPFs: change and re-solve, and batches of scenarios."""
