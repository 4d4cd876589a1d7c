"""cyipopt's `Problem` and `minimize_ipopt`."""
