"""Turns frames into data, and never by a configuration that may be outdated.

STAT bit 10 tells of a change. By the standard of 2005 it is set for a minute after one, and by
that of 2011 for a minute before. So at either edge, data waits for the next configuration. Frames
with the bit set may lie on either side of the change, and are kept only if nothing did change.
"""

import math
from collections import defaultdict, deque
from contextlib import suppress

from protocols.c37118.configuration import Configuration, ConfigurationReader
from protocols.c37118.data import CHANGING, Data, DataCodec
from protocols.c37118.frames import Frame, FrameError, Kind

_HELD_FRAMES = 4000  # a minute's, at 60 a second
_REORDERING_US = 5_000_000


class StreamReader:
    """For one IDCODE. A gap of `unseen_change_s` could hide both edges, and counts as one."""

    def __init__(self, unseen_change_s: float = math.inf) -> None:
        self._unseen_change_s, self._fragments = unseen_change_s, ConfigurationReader()
        self._codec: DataCodec | None = None
        self._held: deque[Frame] = deque()
        self._changing: bool | None = None
        self._just_changed = self._in_doubt = self._misfit = False
        self._latest_us = self._edge_us = 0
        self._requests = self._outdated_requests = 0
        self._dropped = 0

    @property
    def configuration(self) -> Configuration | None:
        return self._codec.configuration if self._codec else None

    @property
    def needs_configuration(self) -> bool:
        return self._codec is None or self._in_doubt or self._misfit

    @property
    def has_unasked_doubt(self) -> bool:
        return self._in_doubt and self._requests == self._outdated_requests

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
            changing = any(reading.stat & CHANGING for reading in data.readings)
        gap_s = max(self._unseen_change_s, 3 * codec.configuration.interval_s)
        if self._changing is not None and (
            changing != self._changing or time_us - self._latest_us > 1e6 * gap_s
        ):
            self._edge_us = time_us
            if not self._just_changed or self._in_doubt:
                self._drop_held()
                self._in_doubt, self._outdated_requests = True, self._requests
        self._changing, self._latest_us, self._just_changed = changing, time_us, False
        self._misfit = data is None
        if self._in_doubt and len(self._held) < _HELD_FRAMES:
            self._held.append(frame)
        elif self._in_doubt or data is None:
            self._dropped += 1
        else:
            return [data]
        return []

    def _configure(self, found: Configuration) -> list[Data]:
        if self._codec is None or found != self._codec.configuration:
            self._codec, self._just_changed = DataCodec(found), True
            if self._changing:
                self._drop_held()
        if self._outdated_requests:
            self._outdated_requests, self._requests = (
                self._outdated_requests - 1,
                self._requests - 1,
            )
            return []
        self._in_doubt, self._misfit, self._requests, released = False, False, 0, []
        while self._held:
            try:
                released.append(self._codec.decode(self._held.popleft()))
            except FrameError:
                self._dropped += 1
        return released

    def _drop_held(self) -> None:
        self._dropped += len(self._held)
        self._held.clear()


class CaptureReader:
    """For recorded frames of any IDCODEs."""

    def __init__(self) -> None:
        self._streams: dict[int, StreamReader] = defaultdict(StreamReader)

    @property
    def unreadable(self) -> int:
        return sum(stream.unreadable for stream in self._streams.values())

    def read(self, frame: Frame) -> list[Data]:
        return self._streams[frame.idcode].read(frame)
