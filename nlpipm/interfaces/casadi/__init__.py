"""CasADi's `nlpsol` and `Opti`. Needs the `casadi` extra."""
