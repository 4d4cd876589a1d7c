"""AMPL's protocol: read STUB.nl, let CasADi differentiate it, solve, and write STUB.sol."""
