"""Gathers readings with unaligned times into scans.

A scan opens at the earliest reading that is not yet in one, and has that reading's time. It closes
after one period, or before a tag is read again. Where most scans end in a pause of more than two
thirds of a period, such a pause closes it too. The period is the median time between a tag's
readings. If the user states it instead, a tag may be read more than once, and its last counts.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats, Ints
from grid.errors import InputError
from grid.readers.logs.series import LAST_STEP, Series
from grid.readers.times import Times, format_time

logger = logging.getLogger(__name__)

_PAUSE = 2 / 3  # of a period
_ROUNDING_S = 0.002  # of the times in a file
_SAMPLED_TAGS, _NAMED_GAPS = 200, 3
_SNAPSHOT_S = 60.0  # one scan whose readings span more is worth a warning


@dataclass(frozen=True, eq=False)
class Gathered:
    """The scans of a log, and the one that each stamp belongs to."""

    steps: Ints  # by scan
    scan_of: Ints  # by stamp. One that lies between scans, as a switch's may, counts for the next
    times: Floats | None = None  # by scan
    period_s: float | None = None


def by_step(steps: Ints, times: Times | None, series: Sequence[Series]) -> Gathered:
    used = _used(len(steps), series)
    found = np.unique(steps[used])
    scan_of = np.searchsorted(found, steps)
    if times is None:
        return Gathered(found, scan_of)
    first = np.full(len(found), np.inf)
    np.minimum.at(first, scan_of[used], times.seconds[used])
    period_s = float(np.median(np.diff(first) / np.diff(found))) if len(found) > 1 else 0.0
    return Gathered(found, scan_of, first, period_s if period_s > 0 else None)


def by_time(
    times: Times, series: Sequence[Series], period_s: float | None, source: object
) -> Gathered:
    instants = np.unique(times.seconds[_used(len(times.seconds), series)])
    instant_of = np.searchsorted(instants, times.seconds)
    # By instant: the first later one at which a tag from then on is read again.
    again = np.full(len(instants) + 1, len(instants))
    intervals = []
    for number, logged in enumerate(series if period_s is None else ()):
        read = np.unique(instant_of[logged.stamps])
        again[read[:-1]] = np.minimum(again[read[:-1]], read[1:])
        if number % (len(series) // _SAMPLED_TAGS + 1) == 0 and len(read) > 1:
            intervals.append(np.diff(instants[read]))
    again = np.minimum.accumulate(again[::-1])[::-1]
    window = period_s or (float(np.median(np.concatenate(intervals))) if intervals else np.inf)
    pauses = np.flatnonzero(np.diff(instants) > _PAUSE * window) + 1
    use_pauses = period_s or 2 * len(pauses) >= max(len(logged.stamps) for logged in series) - 1
    pauses = np.append(pauses if use_pauses else pauses[:0], len(instants))
    ends = np.minimum.reduce(
        [
            again[:-1],
            np.searchsorted(instants, instants + window - min(_ROUNDING_S, window / 20)),
            pauses[np.searchsorted(pauses, np.arange(len(instants)), "right")],
        ]
    ).tolist()
    starts = [0]
    while (end := max(ends[starts[-1]], starts[-1] + 1)) < len(instants):
        starts.append(end)
    scan_of = np.searchsorted(starts, instant_of, "right") - 1
    scan_of[instant_of == len(instants)] = len(starts)
    if len(starts) == 1 and (span_s := instants[-1] - instants[0]) > _SNAPSHOT_S:
        logger.warning("%s: its readings span %.0f s, and count as one scan", source, span_s)
    return _numbered(Times(instants[starts], times.basis), scan_of, period_s, source)


def _numbered(times: Times, scan_of: Ints, period_s: float | None, source: object) -> Gathered:
    """Steps count periods, so that an estimator knows how long a gap was."""
    between = np.diff(times.seconds)
    if not len(between):
        return Gathered(np.zeros(1, np.int64), scan_of, times.seconds, period_s)
    usual = period_s or np.quantile(between, 0.5, method="lower")
    strides = np.maximum(np.round(between / usual), 1)
    if strides.sum() > LAST_STEP:
        odd = format_time(times.seconds[between.argmax() + 1], times.basis)
        raise InputError(
            f"the gap before {odd} is too long for its steps; is a date wrong?", source
        )
    if len(gaps := np.flatnonzero(strides > 1)):
        longest = gaps[np.argsort(-between[gaps], kind="stable")[:_NAMED_GAPS]]
        shown = ", ".join(
            f"{between[k]:.6g} s after {format_time(times.seconds[k], times.basis)}"
            for k in sorted(longest)
        )
        count = "a gap" if len(gaps) == 1 else f"{len(gaps):,} gaps, the longest"
        logger.warning("%s: scans are %.4g s apart, but for %s: %s", source, usual, count, shown)
    steps = np.concatenate([[0], np.cumsum(strides)]).astype(np.int64)
    mean = period_s or float(f"{between[strides == 1].mean():.6g}")
    return Gathered(steps, scan_of, times.seconds, mean)


def _used(count: int, series: Sequence[Series]) -> Ints:
    used = np.zeros(count, bool)
    for logged in series:
        used[logged.stamps] = True
    return np.flatnonzero(used)
