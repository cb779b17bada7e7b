"""How large a cost or a residual may be before noise no longer explains it."""

from math import sqrt

from scipy.special import chdtri, ndtri

_CHI_SQUARE_ALARM = 1e-4  # by scan
_LARGEST_ALARM = 1e-3  # by scan, however many residuals it has


def fits(cost: float, freedom: int) -> bool:
    """The χ² test."""
    return bool(cost <= chdtri(max(freedom, 1), _CHI_SQUARE_ALARM))


def excess(cost: float, freedom: int) -> float:
    """How far a χ² lies above its mean, in its standard deviations."""
    return (cost - max(freedom, 1)) / sqrt(2 * max(freedom, 1))


def residual_limit(count: int) -> float:
    """For the largest of so many normalised residuals: 4.1 for 20, and 5.3 for 10,000."""
    return -float(ndtri(_LARGEST_ALARM / (2 * max(count, 1))))
