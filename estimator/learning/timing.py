"""When each meter was last read. Some come with every scan, and some, like SCADA beside PMUs, seldom."""

from dataclasses import dataclass

import numpy as np

from estimator.fitting.readings import Readings
from grid.arrays import Bools, Floats

# A meter is slow if its last gaps were all this many scans or more, which chance losses seldom
# bring about, and only if it is one of a fair share of the meters.
_GAPS, _SLOW_GAP, _SLOW_SHARE = 3, 4, 0.05
_FIRST_SCANS = 3
_UNREAD_GAP = 1e4  # that a meter's first reading ends
_AWAITED_SCANS = 8  # a meter that is not read in the first so many is no longer counted on


@dataclass(frozen=True, eq=False)
class Cadence:
    slow: Bools
    interval: float  # of the slow meters, in scans


class MeterTiming:
    def __init__(self, sigma: Floats) -> None:
        meters = len(sigma)
        self._scan, self._last = 0, np.full(meters, -1)
        self._gaps = np.full((_GAPS, meters), np.inf)
        self._weight = 1 / sigma**2

    def has_new(self, readings: Readings) -> bool:
        """Whether this is one of the first scans, and has a reading that those before lacked."""
        return self._scan < _FIRST_SCANS and bool((self._last[readings.weight > 0] < 0).any())

    def record(self, readings: Readings) -> None:
        present = readings.weight > 0
        again, self._scan = present & (self._last >= 0), self._scan + 1
        self._gaps = np.where(again, np.vstack([self._scan - self._last, self._gaps[:-1]]), self._gaps)
        self._last = np.where(present, self._scan, self._last)
        self._weight = np.where(present, readings.weight, self._weight)

    def staleness(self, readings: Readings, cadence: Cadence) -> Floats | int:
        """By bus: the longest gap, in its usual ones, that a reading there now ends."""
        gaps = (self._scan + 1 - self._last) / np.where(cadence.slow, cadence.interval, 1)
        gaps[self._last < 0] = _UNREAD_GAP
        late = np.flatnonzero((gaps > 1) & (readings.weight > 0))
        if not len(late):
            return 1
        pattern, by_bus = readings.network.pattern, np.ones(len(readings.network.live))
        gaps = np.bincount(late, gaps[late], len(gaps))
        np.maximum.at(by_bus, pattern.columns, np.repeat(gaps, np.diff(pattern.indptr)))
        return by_bus

    def cadence(self) -> Cadence:
        gap, read = self._gaps.min(axis=0), self._last >= 0
        gap = np.where(gap == np.inf, self._scan + 1 - self._last, gap)
        slow = read & (gap >= _SLOW_GAP)
        if slow.sum() <= _SLOW_SHARE * read.sum():
            return Cadence(np.zeros(len(gap), bool), 1.0)
        return Cadence(slow, float(np.median(gap[slow])))

    def mean_weight(self, readings: Readings, cadence: Cadence) -> Floats:
        """What each meter brings to a scan on average. Chance losses are not counted."""
        weight = np.where(readings.weight > 0, readings.weight, self._weight)
        if self._scan > _AWAITED_SCANS:
            weight *= (self._last >= 0) | (readings.weight > 0)
        return weight * readings.network.active / np.where(cadence.slow, cadence.interval, 1)
