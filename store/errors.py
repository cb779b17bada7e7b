"""Kept apart so that the command line can catch it without loading SQLAlchemy."""


class StoreError(RuntimeError):
    """The database failed while in use. What was committed before is kept."""
