"""Data frames. Each is coded as a whole, from places that are worked out once."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from protocols.c37118.configuration import (
    FLOAT_ANALOGS,
    FLOAT_FREQUENCY,
    FLOAT_PHASORS,
    POLAR,
    Configuration,
)
from protocols.c37118.frames import Frame, Kind
from protocols.errors import FrameError

DO_NOT_USE, ERROR_BITS, SYNC_LOST, CHANGING = 0x8000, 0xC000, 0x2000, 0x0400
_SORTED_BY_ARRIVAL, _UNLOCKED = 0x1000, 0x0030
# Both fields bound the clock's error by a power of ten. 26 µs alone make a total vector error of
# 1%, so the last usable code is that of 10 µs.
_WORST_FRAME_CODE, _WORST_STAT_CODE = 5, 3
ABSENT = complex(math.nan, math.nan)
_ABSENT_COUNT = -0x8000
_A = cmath.rect(1, 2 * math.pi / 3)  # the operator a of symmetrical components


@dataclass(frozen=True, slots=True)
class Reading:
    """One station's part of a frame, in volts and amperes. A phasor that is absent is NaN."""

    stat: int
    phasors: Sequence[complex]
    frequency_hz: float
    time_quality: int = 0  # its frame's code

    @property
    def valid(self) -> bool:
        return not (self.stat & ERROR_BITS or self.time_fault)

    @property
    def time_fault(self) -> str:
        """Why its stamp cannot be trusted. An unlocked clock counts if it bounds its error."""
        stat_code = self.stat >> 6 & 7
        if self.stat & SYNC_LOST:
            return "its clock has lost sync"
        if self.stat & _SORTED_BY_ARRIVAL:
            return "its frames are sorted by arrival, not by time"
        if self.time_quality == 0xF:
            return "its clock has failed"
        if self.time_quality > _WORST_FRAME_CODE or stat_code > _WORST_STAT_CODE:
            return "its clock may be off by more than 10 µs"
        if self.stat & _UNLOCKED and not (self.time_quality or stat_code):
            return "its clock has been unlocked for over 10 s"
        return ""


@dataclass(frozen=True, eq=False)
class Data:
    """One decoded data frame."""

    configuration: Configuration
    time_us: int
    stat: NDArray[np.int64]  # by station
    phasors: NDArray[np.complex128]  # of every station's channels in turn
    frequency_hz: NDArray[np.float64]  # by station
    time_quality: int = 0

    @property
    def has_no_flags(self) -> bool:
        return not (self.time_quality or self.stat.any())

    @cached_property
    def readings(self) -> list[Reading]:
        """By station."""
        phasors, bounds = self.phasors.tolist(), pairwise(self.configuration.first_channels)
        stations = zip(self.stat.tolist(), bounds, self.frequency_hz.tolist(), strict=True)
        return [Reading(stat, phasors[a:b], hz, self.time_quality) for stat, (a, b), hz in stations]


def positive_sequence(a: complex, b: complex, c: complex) -> complex:
    return (a + _A * b + _A**2 * c) / 3


@dataclass(frozen=True, eq=False)
class _Places:
    """Where the numbers of one format lie among a frame's 16-bit words."""

    format: int
    owners: NDArray[np.int64]  # the channels or stations
    words: NDArray[np.int64]  # by owner

    @classmethod
    def grouped(cls, found: list[tuple[int, range]]) -> list["_Places"]:
        """From each owner's format and words."""
        return [
            cls(format, np.array(owners), np.array([found[k][1] for k in owners]))
            for format in sorted({format for format, _ in found})
            for owners in [[k for k, entry in enumerate(found) if entry[0] == format]]
        ]


class DataCodec:
    """Encodes and decodes the data frames of one configuration."""

    def __init__(self, configuration: Configuration) -> None:
        self.configuration, stations = configuration, configuration.stations
        stats, phasors, frequencies, word = [], [], [], 0
        for station in stations:
            format, first = station.format, word + 1
            width = 4 if format & FLOAT_PHASORS else 2
            stats.append(word)
            word = first + width * len(station.phasors)
            kind = format & (FLOAT_PHASORS | POLAR)
            phasors += [(kind, range(at, at + width)) for at in range(first, word, width)]
            width = 2 if format & FLOAT_FREQUENCY else 1
            frequencies.append((format & FLOAT_FREQUENCY, range(word, word + width)))
            word += 2 * width + station.analogs * (2 if format & FLOAT_ANALOGS else 1)
            word += station.digital_words
        self._words, self._stats = word, np.array(stats, np.int64)
        self._phasors, self._frequencies = _Places.grouped(phasors), _Places.grouped(frequencies)
        channels = [channel for station in stations for channel in station.phasors]
        self._scale = np.array([cmath.rect(c.scale, -c.angle_offset) for c in channels], complex)
        self._nominal_hz = np.array([station.nominal_hz for station in stations], float)

    def encode(
        self,
        time_us: int,
        stat: ArrayLike,
        phasors: ArrayLike,
        frequency_hz: ArrayLike,
        rocof_hz_s: ArrayLike = 0.0,
    ) -> Frame:
        """The arguments are as in `Data`. An integer frequency or ROCOF is clipped to its range."""
        body, counts = np.zeros(self._words, ">u2"), np.divide(phasors, self._scale)
        body[self._stats], hz = stat, np.asarray(frequency_hz, float)
        for group in self._phasors:
            body[group.words] = _parts(counts[group.owners], group.format).view(">u2")
        for group in self._frequencies:
            both = np.column_stack([hz, rocof_hz_s + 0 * hz])
            if not group.format:  # in mHz off the nominal frequency, and in 0.01 Hz/s
                both[:, 0] -= self._nominal_hz
                both = np.rint(both * (1000, 100)).clip(-0x7FFF, 0x7FFF)
            numbers = both[group.owners].astype(">f4" if group.format else ">i2")
            body[np.hstack([group.words, group.words + group.words.shape[1]])] = numbers.view(">u2")
        soc, micros = divmod(time_us, 1_000_000)
        fraction = round(micros * self.configuration.time_base / 1e6)
        return Frame(Kind.DATA, self.configuration.idcode, soc, fraction, body.tobytes())

    def decode(self, frame: Frame) -> Data:
        if len(frame.body) != 2 * self._words:
            raise FrameError("a data frame does not have the size that its configuration gives")
        body = np.frombuffer(frame.body, ">u2")
        phasors, hz = np.empty(len(self._scale), complex), np.empty(len(self._stats))
        with np.errstate(invalid="ignore", over="ignore"):
            for group in self._phasors:
                phasors[group.owners] = _phasors(body[group.words], group.format)
            for group in self._frequencies:
                numbers = (
                    body[group.words].view(">f4" if group.format else ">i2")[:, 0].astype(float)
                )
                if not group.format:
                    numbers[numbers == _ABSENT_COUNT] = np.nan
                    numbers = self._nominal_hz[group.owners] + numbers / 1000
                hz[group.owners] = numbers
            phasors *= self._scale
        stat, quality = body[self._stats].astype(np.int64), frame.fracsec >> 24 & 0xF
        return Data(self.configuration, self.time_us(frame), stat, phasors, hz, quality)

    def time_us(self, frame: Frame) -> int:
        micros = round((frame.fracsec & 0xFFFFFF) * 1e6 / self.configuration.time_base)
        return frame.soc * 1_000_000 + micros


def _parts(phasors: NDArray[np.complex128], format: int) -> NDArray[np.generic]:
    """Two numbers for each phasor. One that does not fit is absent, never wrapped or clipped."""
    size = np.abs(phasors)
    x, y = (size, np.angle(phasors)) if format & POLAR else (phasors.real, phasors.imag)
    if format & FLOAT_PHASORS:
        return np.where((size < 1e38)[:, None], np.column_stack([x, y]), np.nan).astype(">f4")
    if format & POLAR:
        parts, fits, absent = np.column_stack([x, 1e4 * y]), size <= 0xFFFF, (0, _ABSENT_COUNT)
    else:
        parts, absent = np.column_stack([x, y]), (_ABSENT_COUNT, _ABSENT_COUNT)
        fits = np.maximum(np.abs(x), np.abs(y)) <= 0x7FFF
    return np.where(fits[:, None], np.rint(parts), absent).astype(np.int64).astype(">u2")


def _phasors(words: NDArray[np.uint16], format: int) -> NDArray[np.complex128]:
    x, y = words.view(">f4" if format & FLOAT_PHASORS else ">i2").astype(float).T
    present = np.isfinite(x + y) if format & FLOAT_PHASORS else y != _ABSENT_COUNT
    if format & POLAR and not format & FLOAT_PHASORS:
        x, y = words[:, 0].astype(float), y / 1e4
    return np.where(present, x * np.exp(1j * y) if format & POLAR else x + 1j * y, ABSENT)
