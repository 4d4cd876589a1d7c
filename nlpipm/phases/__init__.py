"""The runs of the main loop that make up a solve: its starts, restoration, the retry."""
