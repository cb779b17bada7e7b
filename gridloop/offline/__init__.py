"""Estimation from logged readings, and stored runs as tables."""
