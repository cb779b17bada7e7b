"""Turns frames into data, and never by a configuration that may be outdated.

STAT bit 10 tells of a change. By the standard of 2005 it is set for a minute after one, and by
that of 2011 for a minute before. So at either edge, data waits for the next configuration. Frames
with the bit set may lie on either side of the change, and are kept only if nothing did change.
A device may even hand out its coming configuration during the notice. That shows in the data, which
then goes on smoothly by the old one, and it is dropped until the bit falls.
"""

import cmath
import math
from collections import defaultdict, deque
from contextlib import suppress

from protocols.c37118.configuration import Configuration, ConfigurationReader
from protocols.c37118.data import CHANGING, Data, DataCodec
from protocols.c37118.frames import Frame, Kind
from protocols.errors import FrameError

_HELD_FRAMES = 4000  # a minute's, at 60 a second
_REORDERING_US = 5_000_000  # a frame from up to so long before an edge has been overtaken


class StreamReader:
    """Reads one IDCODE. A gap of `unseen_change_s` could hide both edges, and counts as one."""

    def __init__(self, unseen_change_s: float = math.inf) -> None:
        self._unseen_change_s, self._fragments = unseen_change_s, ConfigurationReader()
        self._codec: DataCodec | None = None
        self._held: deque[Frame] = deque()
        self._changing: bool | None = None
        self._just_changed = self._wrong_size = False
        self._unconfirmed = False  # from an edge of bit 10 until the next configuration
        self._latest_us = self._edge_us = 0
        self._requests = self._outdated_requests = 0
        self._dropped = 0
        self._delivered: Data | None = None  # the latest
        self._replaced: DataCodec | None = None  # until the data shows that it is out of use

    @property
    def configuration(self) -> Configuration | None:
        return self._codec.configuration if self._codec else None

    @property
    def needs_configuration(self) -> bool:
        return self._codec is None or self._unconfirmed or self._wrong_size

    @property
    def needs_new_request(self) -> bool:
        """Whether an edge has come since the last request for the configuration."""
        return self._unconfirmed and self._requests == self._outdated_requests

    @property
    def unreadable(self) -> int:
        return self._dropped + len(self._held)

    def note_request(self) -> None:
        """The reply to a request that came before an edge does not settle that edge."""
        self._requests += 1

    def read(self, frame: Frame) -> list[Data]:
        if frame.kind == Kind.DATA:
            return self._read_data(frame)
        # CFG-1 tells what a device could send, so it serves only until a CFG-2 or CFG-3 comes.
        if frame.kind in (Kind.CFG2, Kind.CFG3) or (frame.kind == Kind.CFG1 and not self._codec):
            try:
                if found := self._fragments.read(frame):
                    return self._configure(found)
            except FrameError:
                self._dropped += 1
        return []

    def _read_data(self, frame: Frame) -> list[Data]:
        if (codec := self._codec) is None:
            self._dropped += 1
            return []
        time_us, data = codec.time_us(frame), None
        if 0 < self._edge_us - time_us < _REORDERING_US:
            self._dropped += 1
            return []
        changing = bool(int.from_bytes(frame.body[:2]) & CHANGING)
        with suppress(FrameError):
            data = codec.decode(frame)
            changing = bool((data.stat & CHANGING).any())
        gap_s = max(self._unseen_change_s, 3 * codec.configuration.interval_s)
        if self._changing is not None and (
            changing != self._changing or time_us - self._latest_us > 1e6 * gap_s
        ):
            self._edge_us = time_us
            if not self._just_changed or self._unconfirmed:
                self._drop_held()
                self._unconfirmed, self._outdated_requests = True, self._requests
        self._changing, self._latest_us, self._just_changed = changing, time_us, False
        self._wrong_size = data is None
        if self._unconfirmed and len(self._held) < _HELD_FRAMES:
            self._held.append(frame)
        elif self._unconfirmed or data is None:
            self._dropped += 1
        elif changing and (by_old := self._by_replaced_configuration(frame, data)):
            self._delivered = by_old  # to compare the next frame with
            self._dropped += 1
        else:
            self._delivered, self._replaced = data, None
            return [data]
        return []

    def _by_replaced_configuration(self, frame: Frame, data: Data) -> Data | None:
        """The frame as the old configuration reads it, if that is at least twice as smooth."""
        if self._replaced is None or self._delivered is None:
            return None
        try:
            by_old = self._replaced.decode(frame)
        except FrameError:
            return None
        smoother = _change(self._delivered, by_old) < _change(self._delivered, data) / 2
        return by_old if smoother else None

    def _configure(self, found: Configuration) -> list[Data]:
        if self._codec is None or found != self._codec.configuration:
            self._replaced, self._codec, self._just_changed = self._codec, DataCodec(found), True
            if self._changing:
                self._drop_held()
        if self._outdated_requests:
            self._outdated_requests -= 1
            self._requests -= 1
            return []
        self._unconfirmed, self._wrong_size, self._requests, released = False, False, 0, []
        while self._held:
            try:
                released.append(self._codec.decode(self._held.popleft()))
            except FrameError:
                self._dropped += 1
        return released

    def _drop_held(self) -> None:
        self._dropped += len(self._held)
        self._held.clear()


def _change(before: Data, after: Data) -> float:
    """The largest relative change of a channel, apart from the rotation that they all share."""
    old, new = (
        {
            (station.name, channel.name): phasor
            for station, reading in zip(data.configuration.stations, data.readings, strict=True)
            for channel, phasor in zip(station.phasors, reading.phasors, strict=True)
            if phasor and cmath.isfinite(phasor)
        }
        for data in (before, after)
    )
    ratios = [new[name] / old[name] for name in old.keys() & new.keys()]
    rotation = cmath.rect(1, cmath.phase(sum(ratio / abs(ratio) for ratio in ratios)))
    return max((abs(ratio - rotation) for ratio in ratios), default=0.0)


class CaptureReader:
    """For recorded frames of any IDCODEs."""

    def __init__(self) -> None:
        self._streams: dict[int, StreamReader] = defaultdict(StreamReader)

    @property
    def unreadable(self) -> int:
        return sum(stream.unreadable for stream in self._streams.values())

    def read(self, frame: Frame) -> list[Data]:
        return self._streams[frame.idcode].read(frame)
