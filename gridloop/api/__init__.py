"""Whole runs from Python."""
