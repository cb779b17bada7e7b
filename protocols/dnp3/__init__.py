"""DNP3 over TCP, as an outstation and as a master."""
