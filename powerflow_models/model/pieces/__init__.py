"""The parts of an OPF. Each is a function that adds to a `Model`."""
