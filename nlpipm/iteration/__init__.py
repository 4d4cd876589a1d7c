"""The main loop: one step, the tests that end it, and its history."""
