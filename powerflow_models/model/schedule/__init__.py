"""The periods of a schedule as one model, and the pieces that tie them together."""
