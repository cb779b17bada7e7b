"""CP56Time2a, always in UTC. Its years run from 2000 to 2099."""

import numpy as np

from protocols.telecontrol.values import NO_TIME, Integers

DTYPE = np.dtype(
    [("ms", "<u2"), *((name, "u1") for name in ("minute", "hour", "day", "month", "year"))]
)

_INVALID, _MINUTE_MS, _DAY_MS = 0x80, 60_000, 86_400_000
_MONTHS_TO_2000 = 30 * 12


def encode(times_ms: Integers) -> np.ndarray:
    """The day of the week is left out, as the standard allows."""
    tags, (days, ms) = np.zeros(len(times_ms), DTYPE), np.divmod(times_ms, _DAY_MS)
    months = days.astype("M8[D]").astype("M8[M]")
    tags["ms"], tags["hour"] = ms % _MINUTE_MS, ms // (60 * _MINUTE_MS)
    tags["minute"] = ms // _MINUTE_MS % 60 + _INVALID * (times_ms == NO_TIME)
    tags["day"] = days - months.astype("M8[D]").astype(np.int64) + 1
    years, month = np.divmod(months.astype(np.int64) - _MONTHS_TO_2000, 12)
    tags["month"], tags["year"] = month + 1, years % 100
    return tags


def decode(tags: np.ndarray) -> Integers:
    """`NO_TIME` for one that is marked as invalid, or has an impossible month, hour or minute."""
    masks = {"ms": 0xFFFF, "minute": 63, "hour": 31, "day": 31, "month": 15, "year": 127}
    ms, minute, hour, day, month, year = (tags[k].astype(np.int64) & m for k, m in masks.items())
    first = (
        (_MONTHS_TO_2000 + 12 * year + month - 1).astype("M8[M]").astype("M8[D]").astype(np.int64)
    )
    valid = (tags["minute"] < _INVALID) & (minute < 60) & (hour < 24) & (day > 0) & (month > 0)
    found = (first + day - 1) * _DAY_MS + (60 * hour + minute) * _MINUTE_MS + ms
    return np.where(valid & (month <= 12), found, NO_TIME)
