"""Data frames."""

import cmath
import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass

from protocols.c37118.configuration import (
    FLOAT_ANALOGS,
    FLOAT_FREQUENCY,
    FLOAT_PHASORS,
    POLAR,
    Configuration,
    Station,
)
from protocols.c37118.frames import Frame, FrameError, Kind

DO_NOT_USE, ERROR_BITS, SYNC_LOST, CHANGING = 0x8000, 0xC000, 0x2000, 0x0400
_SORTED_BY_ARRIVAL, _UNLOCKED = 0x1000, 0x0030
# Both fields bound the clock's error by a power of ten. 26 µs alone make a total vector error of
# 1%, so the last usable code is that of 10 µs.
_WORST_FRAME_CODE, _WORST_STAT_CODE = 5, 3
ABSENT = complex(math.nan, math.nan)
_ABSENT_COUNT = -0x8000
_TURN = cmath.rect(1, 2 * math.pi / 3)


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
        own_code = self.stat >> 6 & 7
        if self.stat & SYNC_LOST:
            return "its clock has lost sync"
        if self.stat & _SORTED_BY_ARRIVAL:
            return "its frames are sorted by arrival, not by time"
        if self.time_quality == 0xF:
            return "its clock has failed"
        if self.time_quality > _WORST_FRAME_CODE or own_code > _WORST_STAT_CODE:
            return "its clock may be off by more than 10 µs"
        if self.stat & _UNLOCKED and not (self.time_quality or own_code):
            return "its clock has been unlocked for over 10 s"
        return ""


@dataclass(frozen=True, slots=True)
class Data:
    configuration: Configuration
    time_us: int
    readings: Sequence[Reading]


def positive_sequence(a: complex, b: complex, c: complex) -> complex:
    return (a + _TURN * b + _TURN**2 * c) / 3


class DataCodec:
    def __init__(self, configuration: Configuration) -> None:
        self.configuration = configuration
        self._layouts = [(s, _layout(s)) for s in configuration.stations]
        self._size = sum(layout.size for _, layout in self._layouts)

    def encode(self, time_us: int, readings: Sequence[Reading]) -> Frame:
        body = b""
        for (station, layout), reading in zip(self._layouts, readings, strict=True):
            fields: list[float] = []
            for channel, phasor in zip(station.phasors, reading.phasors, strict=True):
                fields += _parts(phasor / channel.scale, station.format)
            frequency: float = reading.frequency_hz
            if not station.format & FLOAT_FREQUENCY:
                frequency = round(1000 * (frequency - station.nominal_hz))
            body += layout.pack(reading.stat, *fields, frequency, 0)
        soc, micros = divmod(time_us, 1_000_000)
        fraction = round(micros * self.configuration.time_base / 1e6)
        return Frame(Kind.DATA, self.configuration.idcode, soc, fraction, body)

    def decode(self, frame: Frame) -> Data:
        if len(frame.body) != self._size:
            raise FrameError("a data frame does not have the size that its configuration gives")
        readings, offset = [], 0
        for station, layout in self._layouts:
            stat, *fields, frequency, _ = layout.unpack_from(frame.body, offset)
            offset += layout.size
            phasors = [
                _phasor(x, y, station.format) * cmath.rect(channel.scale, -channel.angle_offset)
                for channel, x, y in zip(station.phasors, fields[::2], fields[1::2], strict=True)
            ]
            if not station.format & FLOAT_FREQUENCY:
                absent = frequency == _ABSENT_COUNT
                frequency = math.nan if absent else station.nominal_hz + frequency / 1000
            readings.append(Reading(stat, phasors, frequency, frame.fracsec >> 24 & 0xF))
        return Data(self.configuration, self.time_us(frame), readings)

    def time_us(self, frame: Frame) -> int:
        micros = round((frame.fracsec & 0xFFFFFF) * 1e6 / self.configuration.time_base)
        return frame.soc * 1_000_000 + micros


def _layout(station: Station) -> struct.Struct:
    format = station.format
    phasor = "ff" if format & FLOAT_PHASORS else "Hh" if format & POLAR else "hh"
    frequency = "ff" if format & FLOAT_FREQUENCY else "hh"
    others = station.analogs * (4 if format & FLOAT_ANALOGS else 2) + 2 * station.digital_words
    return struct.Struct(f">H{phasor * len(station.phasors)}{frequency}{others}x")


def _parts(phasor: complex, format: int) -> tuple[float, float]:
    """A phasor that its format cannot hold goes out as absent, never wrapped or clipped."""
    x, y = cmath.polar(phasor) if format & POLAR else (phasor.real, phasor.imag)
    if format & FLOAT_PHASORS:
        return (x, y) if abs(phasor) < 1e38 else (math.nan, math.nan)
    if format & POLAR:
        return (round(x), round(1e4 * y)) if x <= 0xFFFF else (0, _ABSENT_COUNT)
    fits = abs(x) <= 0x7FFF and abs(y) <= 0x7FFF
    return (round(x), round(y)) if fits else (_ABSENT_COUNT, _ABSENT_COUNT)


def _phasor(x: float, y: float, format: int) -> complex:
    if format & FLOAT_PHASORS:
        if not math.isfinite(x + y):
            return ABSENT
    elif y == _ABSENT_COUNT:
        return ABSENT
    elif format & POLAR:
        y /= 1e4
    return cmath.rect(x, y) if format & POLAR else complex(x, y)
