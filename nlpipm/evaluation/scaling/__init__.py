"""Choose the scales of the variables and the functions, which `ScaledProblem` applies."""
