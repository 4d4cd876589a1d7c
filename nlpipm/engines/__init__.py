"""The direction engines. Each only proposes a direction; the main loop decides what to take."""
