"""What each remedy of the engine gains: every suite is solved with and without it."""
