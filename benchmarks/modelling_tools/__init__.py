"""Race Ipopt through CasADi, Pyomo, cyipopt and AMPL's protocol."""
