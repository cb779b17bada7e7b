"""How a kernel is compiled. Each has a plain version in the tests as its oracle."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

index: Any = np.uint64  # spares each access the check for a negative index


def compiled(function: Callable[..., Any], nogil: bool = True) -> Any:
    settings = {"nogil": nogil, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **settings)(function)
    except RuntimeError:  # there is no folder to cache in
        return numba.njit(**settings)(function)


def compiled_brief(function: Callable[..., Any]) -> Any:
    """For a kernel that runs for microseconds. It keeps the GIL, which is slow to get back."""
    return compiled(function, nogil=False)
