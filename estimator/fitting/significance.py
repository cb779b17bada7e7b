"""How large a cost or a residual may be before noise no longer explains it."""

from functools import cache
from math import sqrt

from scipy.special import chdtri, ndtri

_CHI_SQUARE_FALSE_ALARMS = 1e-4  # by scan
_LARGEST_RESIDUAL_FALSE_ALARMS = 1e-3  # by scan, however many residuals it has


def passes_chi_square(cost: float, degrees_of_freedom: int) -> bool:
    return bool(cost <= chdtri(max(degrees_of_freedom, 1), _CHI_SQUARE_FALSE_ALARMS))


def chi_square_excess(cost: float, degrees_of_freedom: int) -> float:
    """How far a χ² lies above its mean, in its standard deviations."""
    mean = max(degrees_of_freedom, 1)
    return (cost - mean) / sqrt(2 * mean)


@cache
def residual_limit(count: int) -> float:
    """For the largest of so many normalised residuals: 4.1 for 20, and 5.3 for 10,000."""
    return -float(ndtri(_LARGEST_RESIDUAL_FALSE_ALARMS / (2 * max(count, 1))))
