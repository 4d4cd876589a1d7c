"""What a secure dispatch adds to an OPF: the limits after outages, estimated or exact."""
