"""An evaluator for the part of MATLAB that case files use. Nothing in a file is executed."""
