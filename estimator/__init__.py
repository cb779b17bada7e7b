"""Scans in, estimates out. Nothing here sees a socket, a database or the truth."""
