"""From the times on a local clock to true ones, across midnight and the doubled hour of autumn."""

import logging
from collections.abc import Sequence
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.errors import InputError, nearest
from grid.readers.logs.series import Series
from grid.readers.times import Times, format_time, wall_clock

logger = logging.getLogger(__name__)

_HOUR, _DAY = 3600, 86_400
_QUARTER = 900  # every zone changes its clocks on a quarter of an hour


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        known = {key.lower(): key for key in sorted(available_timezones())}
        if name.lower() in known:
            return ZoneInfo(known[name.lower()])
        hint = nearest(name, known)
        hint = hint if hint.endswith("?") else "write it like Europe/Berlin"
        raise InputError(f"unknown zone {name!r}; {hint}", "--timezone") from None


def true_times(
    times: Times, series: Sequence[Series], zone: ZoneInfo | None, source: object
) -> Times:
    """A stamp in a doubled hour gets a second entry, and `series` are made to point to it."""
    wall = times.seconds
    if times.basis == "undated":
        return Times(wall + _DAY * _midnights_passed(wall, series), "undated")
    if times.basis == "utc":
        return times
    if zone is not None:
        first, second = (in_zone(wall, zone, fold) for fold in (0, 1))
    else:
        first = second = wall
        for start in _doubled_hours(wall, series):
            first = first + _HOUR * (wall >= start + _HOUR)
            second = second + _HOUR * (wall >= start)
            words = (
                "%s: the hour from %s comes twice, as when clocks go back, so later times are "
                "moved on by an hour; --timezone gives true times"
            )
            logger.warning(words, source, format_time(start, "local"))
    if (doubled := second > first).any():
        for logged in series:
            logged.stamps = logged.stamps + len(wall) * _second_pass(wall, logged.stamps, doubled)
    return Times(np.concatenate([first, second]), "local" if zone is None else "utc")


def in_zone(wall: Floats, zone: ZoneInfo, fold: int) -> Floats:
    """The true times of these on its clocks. A `fold` of 1 takes a doubled hour's second pass."""

    def offset(moment: datetime) -> float:
        return (moment.replace(tzinfo=zone, fold=fold).utcoffset() or timedelta()).total_seconds()

    quarters, which = np.unique(wall // _QUARTER, return_inverse=True)
    return (
        wall
        - np.array([offset(wall_clock(quarter * _QUARTER)) for quarter in quarters.tolist()])[which]
    )


def _midnights_passed(wall: Floats, series: Sequence[Series]) -> Ints:
    """By stamp of a log without dates. At midnight, its clock goes back by over half a day.

    In a log that is sorted by tag it also does so between tags, but then no tag's own clock does.
    """
    steps, passed = np.diff(wall), np.zeros(len(wall), np.int64)
    is_jump = np.abs(steps) > _DAY / 2
    if wall.max() >= _DAY or not is_jump.any():
        return passed
    tag_steps = np.concatenate([np.diff(wall[logged.stamps]) for logged in series])
    newest_first = np.sign(tag_steps[np.abs(tag_steps) <= _DAY / 2]).sum() < 0
    direction = -1 if newest_first else 1
    if len(tag_steps) and (direction * tag_steps >= 0).all():
        return passed
    passed[1:] = direction * np.cumsum(is_jump & (direction * steps < 0))
    return passed - passed.min()


def _oldest_first(times: Floats) -> slice:
    steps = np.sign(np.diff(times))
    return slice(None, None, -1 if steps.sum() < 0 else 1)


def _second_pass(wall: Floats, stamps: Ints, doubled: Bools) -> Bools:
    """Those that repeat a time, as in a sorted file, and all from where the clock went back."""
    later, order = np.zeros(len(stamps), bool), _oldest_first(wall[stamps])
    positions = np.arange(len(stamps))[order][doubled[stamps[order]]]
    times = wall[stamps[positions]]
    for day in np.unique(times // _DAY):
        that_day = times // _DAY == day
        since = np.diff(times[that_day], prepend=-np.inf)
        later[positions[that_day]] = (since == 0) | (np.cumsum(since < -_HOUR / 4) > 0)
    return later


def _doubled_hours(wall: Floats, series: Sequence[Series]) -> list[float]:
    """Hours of a weekend night in autumn, north or south, through which the log passes twice."""
    fullest = max(series, key=lambda logged: len(logged.stamps))
    times = wall[fullest.stamps]
    since = np.diff(times := times[_oldest_first(times)], prepend=-np.inf)
    hours, found = times // _HOUR * _HOUR, []
    for start in np.unique(hours[since <= 0]).tolist():
        middle, within = wall_clock(start + _HOUR), since[hours == start]
        if middle.weekday() != 6 or middle.hour > 4 or middle.month not in (3, 4, 9, 10, 11):
            continue
        went_back = np.count_nonzero(within < 0) == 1 and -_HOUR <= within.min() < -_HOUR / 4
        elsewhere = since[hours != start]
        sorted_twice = np.mean(within == 0) > 0.4 and np.sum(elsewhere <= 0) <= 0.1 * len(elsewhere)
        if went_back or sorted_twice:
            found.append(start)
    return found
