"""When each meter was last read. Some come with every scan, and SCADA beside PMUs only seldom."""

from dataclasses import dataclass

import numpy as np

from estimator.fitting.readings import Network, Readings
from grid.arrays import Bools, Floats

# A meter is slow if its last gaps were all this many scans or more, which chance losses seldom
# bring about, and only if slow and fast ones each make a fair share of the meters.
_GAPS, _SLOW_GAP, _SLOW_SHARE = 3, 4, 0.05
_FIRST_SCANS = 3  # after so many, chance losses have left few meters unread
_AWAITED_SCANS = 8  # a meter that is not read in the first so many is no longer counted on
_WEIGHT_MEMORY = 0.9  # a meter is expected to weigh the most that it lately has
_UNREAD_GAP = 1e4  # in scans: the gap assumed before a meter's first reading


@dataclass(frozen=True, eq=False)
class Cadence:
    """Which meters are slow, and how often they are read."""

    slow: Bools
    interval: float  # of the slow meters, in scans


class MeterTiming:
    """Each meter's last reading, weight and gaps."""

    def __init__(self, sigma: Floats) -> None:
        self._scan, self._last = 0, np.full(len(sigma), -1)
        self._gaps, self._weight = np.full((_GAPS, len(sigma)), np.inf), 1 / sigma**2
        self.values = np.full(len(sigma), np.nan)  # as last accepted
        self._offered = np.zeros(len(sigma), bool)
        self._even = Cadence(np.zeros(len(sigma), bool), 1.0)
        self._whole_scans = 0  # in a row

    def record(self, readings: Readings, accepted: Bools) -> None:
        """Rejected readings count as missing."""
        present, self._scan = (readings.weight > 0) & accepted, self._scan + 1
        whole = np.count_nonzero(present) == readings.network.active_count
        self._whole_scans = self._whole_scans + 1 if whole else 0
        if self._whole_scans <= _GAPS + 1:
            gaps = np.vstack([self._scan - self._last, self._gaps[:-1]])
            self._gaps = np.where(present & (self._last >= 0), gaps, self._gaps)
        np.copyto(self._last, self._scan, where=present)
        np.copyto(self.values, readings.values, where=present)
        np.copyto(
            self._weight,
            np.maximum(readings.weight, _WEIGHT_MEMORY * self._weight * (self._scan > 1)),
            where=present,
        )
        self._offered |= readings.weight > 0

    def has_new(self, readings: Readings) -> bool:
        """Whether this is one of the first scans, and has a reading that those before lacked."""
        return self._scan < _FIRST_SCANS and bool((~self._offered & (readings.weight > 0)).any())

    def has_had(self, meters: Bools) -> bool:
        """Whether any of them has given a reading yet."""
        return bool(self._offered[meters].any())

    def cadence(self) -> Cadence:
        if self._whole_scans > 1:
            return self._even
        gap, read = self._gaps.min(axis=0), self._last >= 0
        # A meter that was read only once is taken to be half way to its next reading.
        gap = np.where(gap == np.inf, 2 * (self._scan - self._last), gap)
        slow = read & (gap >= _SLOW_GAP)
        if min(slow.sum(), (read & ~slow).sum()) <= _SLOW_SHARE * read.sum():
            return self._even
        return Cadence(slow, float(np.median(gap[slow])))

    def mean_weight(self, readings: Readings, cadence: Cadence) -> Floats:
        """What each meter brings to a scan on average. Chance losses are not counted."""
        present = readings.weight > 0
        expected = present | (self._last >= 0) | (self._scan <= _AWAITED_SCANS)
        weight = np.maximum(readings.weight, self._weight) * expected
        return weight * readings.network.active / np.where(cadence.slow, cadence.interval, 1)

    def staleness(self, readings: Readings, cadence: Cadence) -> Floats | int:
        """By row of u: the longest gap before a new reading at its bus, over the usual gap."""
        if self._whole_scans:
            return 1
        gaps = (self._scan + 1 - self._last) / np.where(cadence.slow, cadence.interval, 1)
        gaps[self._last < 0] = _UNREAD_GAP
        gaps *= readings.weight > 0
        return longest_by_row(gaps, readings.network) if gaps.max() > 1 else 1

    def ages(self) -> Floats:
        """By meter: the scans since it was read; 0 if it never was."""
        return (self._scan - self._last) * (self._last >= 0)


def longest_by_row(by_meter: Floats, network: Network) -> Floats:
    """For both rows of u at each bus: the largest of the meters that touch it, and at least 1."""
    pattern, by_bus = network.pattern, np.ones(len(network.live))
    by_entry = np.repeat(1.0 * by_meter, np.diff(pattern.indptr))
    np.maximum.at(by_bus, pattern.columns, by_entry)
    return np.repeat(by_bus, 2)
