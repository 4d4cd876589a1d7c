"""Large problems that are not power flows, and their race against Ipopt and POUNCE."""
