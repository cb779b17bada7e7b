"""Finds bad readings, wrong breaker states and jumps of the state, from the readings alone."""
