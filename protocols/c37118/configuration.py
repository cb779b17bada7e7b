"""CFG-1, CFG-2 and CFG-3: what the data frames of a stream hold."""

import math
import struct
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

from protocols.c37118.frames import MAX_SIZE, OVERHEAD, Frame, Kind
from protocols.errors import FrameError

POLAR, FLOAT_PHASORS, FLOAT_ANALOGS, FLOAT_FREQUENCY = 1, 2, 4, 8
COUNT = 1e-5  # PHUNIT's step, in volts or amperes
_LAST_FRAGMENT, _MAX_JOINED = 0xFFFF, 16_000_000


@dataclass(frozen=True)
class Channel:
    """One phasor of a station."""

    name: str
    is_current: bool
    scale: float = 1.0  # volts or amperes for each count; 1 for floats unless CFG-3 says otherwise
    angle_offset: float = 0.0  # radians, taken off each angle


@dataclass(frozen=True)
class Station:
    """One PMU's block of a stream. `format` is its FORMAT word."""

    name: str
    idcode: int
    format: int
    phasors: tuple[Channel, ...]
    nominal_hz: int
    analogs: int = 0
    digital_words: int = 0


@dataclass(frozen=True)
class Configuration:
    """A stream's stations, time base and rate."""

    idcode: int
    time_base: int
    stations: tuple[Station, ...]
    data_rate: int  # frames a second, or minus the seconds between frames

    @property
    def interval_s(self) -> float:
        """0 if it is not stated."""
        return 1 / self.data_rate if self.data_rate > 0 else -self.data_rate

    @cached_property
    def first_channels(self) -> list[int]:
        """By station, the position of its first phasor among all; and then their number."""
        return list(accumulate((len(station.phasors) for station in self.stations), initial=0))

    def frames(self, kind: Kind, soc: int) -> list[Frame]:
        """One frame, or the fragments of a long CFG-3."""
        body = struct.pack(">IH", self.time_base, len(self.stations))
        body += b"".join(_encode_station(s, kind == Kind.CFG3) for s in self.stations)
        body += struct.pack(">h", self.data_rate)
        bodies = [body]
        if kind == Kind.CFG3:
            room = MAX_SIZE - OVERHEAD - 2
            parts = [body[first : first + room] for first in range(0, len(body), room)]
            indices = [*range(1, len(parts)), _LAST_FRAGMENT] if len(parts) > 1 else [0]
            bodies = [index.to_bytes(2) + part for index, part in zip(indices, parts, strict=True)]
        return [Frame(kind, self.idcode, soc, 0, body) for body in bodies]


class ConfigurationReader:
    """Decodes configuration frames, and joins the fragments of a CFG-3."""

    def __init__(self) -> None:
        self._fragments: list[bytes] = []

    def read(self, frame: Frame) -> Configuration | None:
        """None while fragments are still to come."""
        body, is_cfg3 = frame.body, frame.kind == Kind.CFG3
        if is_cfg3:
            index, body = int.from_bytes(body[:2]), body[2:]
            earlier, self._fragments = self._fragments if index > 1 else [], []
            expected = index in (0, len(earlier) + 1) or (index == _LAST_FRAGMENT and earlier)
            if not expected or sum(map(len, earlier)) > _MAX_JOINED:
                raise FrameError("a CFG-3 fragment is out of order")
            if 0 < index < _LAST_FRAGMENT:
                self._fragments = [*earlier, body]
                return None
            body = b"".join([*earlier, body])
        fields = _Fields(body)
        time_base, count = fields.take("IH")
        stations = tuple(_decode_station(fields, is_cfg3) for _ in range(count))
        (data_rate,) = fields.take("h")
        if fields.position != len(body) or not time_base & 0xFFFFFF:
            raise FrameError("a configuration has bytes left over, or no time base")
        return Configuration(frame.idcode, time_base & 0xFFFFFF, stations, data_rate)


def _encode_station(station: Station, is_cfg3: bool) -> bytes:
    def name(text: str) -> bytes:
        data = text.encode()[: 255 if is_cfg3 else 16]
        return bytes([len(data)]) + data if is_cfg3 else data.ljust(16)

    data = name(station.name) + station.idcode.to_bytes(2) + bytes(16 * is_cfg3)
    data += struct.pack(">4H", station.format, len(station.phasors), 0, 0)
    data += b"".join(name(channel.name) for channel in station.phasors)
    for channel in station.phasors:
        if is_cfg3:  # component 1 is the positive sequence
            kind = channel.is_current << 3 | 1
            data += struct.pack(">HBBff", 0, kind, 0, channel.scale, channel.angle_offset)
        else:
            data += (channel.is_current << 24 | round(channel.scale / COUNT)).to_bytes(4)
    if is_cfg3:  # no place on the globe, class M, no window or delay
        data += struct.pack(">3fcii", math.inf, math.inf, math.inf, b"M", 0, 0)
    return data + struct.pack(">HH", station.nominal_hz == 50, 0)


def _decode_station(fields: "_Fields", is_cfg3: bool) -> Station:
    def name() -> str:
        (data,) = fields.take(f"{fields.take('B')[0] if is_cfg3 else 16}s")
        return data.decode(errors="replace").replace("\0", " ").strip()

    title = name()
    idcode, format, phasors, analogs, digitals = fields.take("H16x4H" if is_cfg3 else "5H")
    names = [name() for _ in range(phasors + analogs + 16 * digitals)]
    channels = []
    for label in names[:phasors]:
        if is_cfg3:
            kind, scale, offset = fields.take("2xBxff")
            if not math.isfinite(scale + offset):
                raise FrameError("a phasor's scale is not a number")
            channels.append(Channel(label, bool(kind & 8), scale, offset))
        else:
            (unit,) = fields.take("I")
            scale = 1.0 if format & FLOAT_PHASORS else (unit & 0xFFFFFF) * COUNT
            channels.append(Channel(label, unit >> 24 == 1, scale))
    skipped = 8 * analogs + 4 * digitals + 21 if is_cfg3 else 4 * (analogs + digitals)
    (nominal,) = fields.take(f"{skipped}xH2x")
    return Station(
        title, idcode, format, tuple(channels), 50 if nominal & 1 else 60, analogs, digitals
    )


class _Fields:
    """Takes big-endian fields from the front of some bytes."""

    def __init__(self, data: bytes) -> None:
        self._data, self.position = data, 0

    def take(self, layout: str) -> tuple[Any, ...]:
        start, self.position = self.position, self.position + struct.calcsize(f">{layout}")
        if self.position > len(self._data):
            raise FrameError("a configuration ends too soon")
        return struct.unpack_from(f">{layout}", self._data, start)
