"""Scores beyond what the database's views give, and estimates that were made elsewhere."""
