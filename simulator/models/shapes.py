"""Built-in daily shapes. They are typical, not measured, and peak at the case's own load."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

# At 0, 2, 4, ... 22 o'clock.
_LOAD = {
    "residential": (0.62, 0.56, 0.55, 0.64, 0.78, 0.74, 0.75, 0.73, 0.80, 0.96, 1.00, 0.82),
    "commercial": (0.58, 0.56, 0.56, 0.62, 0.84, 0.98, 1.00, 1.00, 0.96, 0.84, 0.72, 0.63),
    "industrial": (0.80, 0.79, 0.79, 0.87, 0.98, 1.00, 0.97, 1.00, 0.96, 0.90, 0.86, 0.83),
    "flat": (1.0,) * 12,
}
LOAD_SHAPES = tuple(_LOAD)


@cache
def _curves() -> Callable[[float], np.ndarray]:
    from scipy.interpolate import PchipInterpolator  # slow to load, and most processes need none

    return PchipInterpolator(np.arange(-24, 48, 2), np.tile(list(_LOAD.values()), 3), axis=1)


def load_factors(hour: float) -> np.ndarray:
    """One factor for each of `LOAD_SHAPES`."""
    return _curves()(hour % 24)


def solar_factor(hour: float) -> float:
    return max(0.0, math.sin(math.pi * (hour % 24 - 6) / 12)) ** 1.5


def wind_factor(hour: float) -> float:
    return 0.4 + 0.1 * math.cos(math.pi * (hour - 3) / 12)
