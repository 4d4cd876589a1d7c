"""PYPOWER's .py cases, which are read without being run."""
