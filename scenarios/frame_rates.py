"""The periods that a PMU can have: whole frames a second, or whole seconds a frame."""

import math
from fractions import Fraction

from grid.errors import InputError

_ROUNDING = 0.0025  # of a period written as a decimal, such as 0.0167 for 1/60
_LONGEST_S = 0x7FFF  # DATA_RATE is a signed 16-bit number


def data_rate(period_s: float) -> int:
    """As C37.118 states it: frames a second, or minus the seconds a frame. 0 if it cannot."""
    rate = round(1 / period_s) if period_s <= 1 else -round(period_s)
    exact = math.isclose(_period_s(rate), period_s, rel_tol=_ROUNDING)
    return (rate if rate != -1 else 1) if exact and -rate <= _LONGEST_S else 0


def frame_period_s(period_s: float, required: bool) -> float:
    """The exact frame period that a decimal stands for, so that steps stay on the frames.

    Any other period is returned as it is, or refused if a frame period is `required`.
    """
    if rate := data_rate(period_s):
        return _period_s(rate)
    if not required:
        return period_s
    if period_s < 1:
        near = [str(Fraction(1, rounding(1 / period_s))) for rounding in (math.ceil, math.floor)]
    else:
        near = [str(min(rounding(period_s), _LONGEST_S)) for rounding in (math.floor, math.ceil)]
    cause = "a PMU sends whole frames a second, or one in whole seconds; take "
    raise InputError(
        f"found {period_s:g}; {cause}{' or '.join(dict.fromkeys(near))}", place="clock.period_s"
    )


def _period_s(rate: int) -> float:
    return 1 / rate if rate > 0 else float(-rate)
