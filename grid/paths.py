"""Paths as users type them."""

from pathlib import Path


def with_home(path: str | Path) -> Path:
    """With a leading ~ or ~user expanded. As in a shell, a ~ that names no user stays as it is."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)
