"""The scenario schema and the shipped scenarios."""
