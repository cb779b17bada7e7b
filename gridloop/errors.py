"""Failures while running. The command line prints them and exits with status 1."""


class RunError(RuntimeError):
    """The input was valid, but the work could not be finished."""
