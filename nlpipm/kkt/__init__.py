"""The Newton system: its layout, its shifts, and solves with its factors."""
