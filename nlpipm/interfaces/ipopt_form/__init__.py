"""What the modelling tools expect of Ipopt: its form of a problem, its options, its statuses."""
