"""The engine as a method of `scipy.optimize.minimize`."""
