"""The blocks of control diagrams. Each takes its input and state, and gives output and rate."""

import math

from grid.compiling import compiled_brief
from grid.errors import InputError

# A state meets its limit with this time constant. A hard stop would make the result depend on
# where the inner steps fall.
_LIMIT_TIME_S = 0.002


@compiled_brief
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@compiled_brief
def lead_lag(u: float, x: float, lead_s: float, lag_s: float) -> tuple[float, float]:
    """(1 + s·lead) / (1 + s·lag). Without a lag it is bypassed."""
    if lag_s == 0:
        return u, 0.0
    rate = (u - x) / lag_s
    return x + lead_s * rate, rate


@compiled_brief
def washout(u: float, x: float, lag_s: float) -> tuple[float, float]:
    """s / (1 + s·lag). Without a lag it gives 0."""
    rate = (u - x) / lag_s if lag_s else 0.0
    return rate, rate


@compiled_brief
def non_windup_rate(rate: float, x: float, low: float, high: float) -> float:
    """dx/dt of a state with a non-windup limit, which brings it to rest at `low` or `high`."""
    return clip(rate, (low - x) / _LIMIT_TIME_S, (high - x) / _LIMIT_TIME_S)


@compiled_brief
def limited_lag(u: float, x: float, lag_s: float, low: float, high: float) -> tuple[float, float]:
    """1 / (1 + s·lag), without windup."""
    if lag_s == 0:
        return clip(u, low, high), 0.0
    return clip(x, low, high), non_windup_rate((u - x) / lag_s, x, low, high)


@compiled_brief
def saturation(x: float, knee: float, gain: float) -> float:
    """S(x) = B·(x − A)² / x above the knee A."""
    return gain * (x - knee) ** 2 / x if x > max(knee, 0.0) else 0.0


def saturation_through(x1: float, s1: float, x2: float, s2: float) -> tuple[float, float]:
    """A and B from two points of S. As in PSS/E, there is none if any of these is 0."""
    (x1, s1), (x2, s2) = sorted([(x1, s1), (x2, s2)])
    if 0 in (x1, s1, x2, s2):
        return 0.0, 0.0
    if not (0 < x1 < x2 and 0 < s1 * x1 < s2 * x2):
        raise InputError(f"its saturation, {s1:g} at {x1:g} and {s2:g} at {x2:g}, does not rise")
    root = math.sqrt(s1 * x1 / (s2 * x2))
    knee = (x1 - root * x2) / (1 - root)
    return knee, s2 * x2 / (x2 - knee) ** 2
