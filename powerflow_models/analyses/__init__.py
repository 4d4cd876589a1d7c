"""One question about a network each: its power flow, its OPF, why it is infeasible."""
