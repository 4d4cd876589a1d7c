"""PyPSA networks, with their snapshots."""
