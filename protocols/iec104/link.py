"""The APCI: numbered frames within the windows k and w, their timers, and the U functions.

A frame is 0x68, a length, four control octets and, in an I frame, an ASDU. Sequence numbers have
15 bits. What has come is acknowledged as soon as it has been read, which is within both w and t2.
"""

import asyncio
import struct
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

from protocols.errors import FrameError
from protocols.telecontrol.tcp import Connection

START, LONGEST_ASDU, MODULUS = 0x68, 249, 1 << 15
_WAITING_ASDUS = 20_000  # 5 MB, or 600,000 values
_CONTROL = struct.Struct("<BBHH")


class U(IntEnum):
    STARTDT_ACT, STARTDT_CON = 0x07, 0x0B
    STOPDT_ACT, STOPDT_CON = 0x13, 0x23
    TESTFR_ACT, TESTFR_CON = 0x43, 0x83


@dataclass(frozen=True)
class Windows:
    """A link's windows and timeouts, with the standard's defaults."""

    k: int = 12  # I frames that may be unacknowledged
    w: int = 8  # received ones after which an acknowledgement is due
    t1_s: float = 15.0  # for an acknowledgement or a confirmation
    t3_s: float = 20.0  # of silence, before a test frame


class Splitter:
    """Cuts a byte stream into APDUs."""

    def __init__(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The frames that are now whole, without their first two octets."""
        buffer, frames, at = self._buffer + data, [], 0
        while len(buffer) - at >= 2:
            if buffer[at] != START or not 4 <= buffer[at + 1] <= LONGEST_ASDU + 4:
                raise FrameError("what it sends is not IEC 104")
            if (end := at + 2 + buffer[at + 1]) > len(buffer):
                break
            frames.append(buffer[at + 2 : end])
            at = end
        self._buffer = buffer[at:]
        return frames


class Link(Connection):
    """ASDUs over one connection, for either end."""

    def __init__(self, chunk: int, windows: Windows) -> None:
        super().__init__(chunk)
        self._windows, self._splitter = windows, Splitter()
        self._sent = self._received = self._unanswered = 0  # V(S), V(R), and frames not yet acked
        self._in_flight: deque[float] = deque()  # when each was sent
        self._asked: dict[int, float] = {}  # by the confirmation that is due
        self.waiting: deque[bytes] = deque()
        self.started = False

    def on_asdus(self, asdus: list[bytes]) -> None:
        raise NotImplementedError

    def on_function(self, function: U) -> None:
        """All but the request for a test, which is answered here."""

    def on_all_acknowledged(self) -> None:
        pass

    @property
    def is_acknowledged(self) -> bool:
        return not self._in_flight

    def opened(self) -> None:
        self._watch()

    def closed(self) -> None:
        self._timer.cancel()
        self.waiting.clear()

    def send(self, asdus: Iterable[bytes]) -> None:
        self.waiting.extend(asdus)
        if len(self.waiting) > _WAITING_ASDUS:
            self.close("it has stopped acknowledging")
        self._pump()

    def send_function(self, function: U) -> None:
        if function in (U.STARTDT_ACT, U.STOPDT_ACT, U.TESTFR_ACT):
            confirmation = (function & 0xFC) << 1 | 3  # its bit is the next one up
            self._asked.setdefault(confirmation, time.monotonic())
        self.write(_CONTROL.pack(START, 4, function, 0))

    def feed(self, data: bytes) -> None:
        asdus: list[bytes] = []
        for frame in self._splitter.feed(data):
            first, second = struct.unpack_from("<HH", frame)
            if first & 1 and len(frame) > 4:
                raise FrameError("a frame without a number holds data")
            if not first & 1:
                self._take_numbered(first >> 1, second >> 1)
                asdus.append(frame[4:])
            elif first & 3 == 1:
                self._acknowledged(second >> 1)
            else:
                self.on_asdus(asdus)
                self._pump()
                self._take_function(first)
                asdus = []
        self.on_asdus(asdus)
        self._pump()
        self._acknowledge(1)

    def _take_numbered(self, number: int, acknowledged: int) -> None:
        if number != self._received:
            raise FrameError(f"it sent frame {number} where {self._received} was due")
        self._received, self._unanswered = (number + 1) % MODULUS, self._unanswered + 1
        self._acknowledged(acknowledged)
        self._acknowledge(self._windows.w)

    def _acknowledged(self, up_to: int) -> None:
        if (left := (self._sent - up_to) % MODULUS) > len(self._in_flight):
            raise FrameError("it acknowledged a frame that was not sent")
        for _ in range(len(self._in_flight) - left):
            self._in_flight.popleft()
        if not left:
            self.on_all_acknowledged()

    def _acknowledge(self, least: int) -> None:
        if self._unanswered >= least:
            self._unanswered = 0
            self.write(_CONTROL.pack(START, 4, 1, self._received << 1))

    def _take_function(self, code: int) -> None:
        if code not in list(U):
            raise FrameError(f"it sent the unknown control function {code:#x}")
        self._asked.pop(code, None)
        if code == U.TESTFR_ACT:
            self.send_function(U.TESTFR_CON)
        else:
            self.on_function(U(code))

    def _pump(self) -> None:
        frames, now = list[bytes](), time.monotonic()
        while self.started and self.waiting and len(self._in_flight) < self._windows.k:
            asdu = self.waiting.popleft()
            frames += (
                _CONTROL.pack(START, 4 + len(asdu), self._sent << 1, self._received << 1),
                asdu,
            )
            self._sent, self._unanswered = (self._sent + 1) % MODULUS, 0
            self._in_flight.append(now)
        if frames:
            self.write(b"".join(frames))

    def _watch(self) -> None:
        now, windows = time.monotonic(), self._windows
        every_s = min(windows.t1_s, windows.t3_s, 15) / 15
        self._timer = asyncio.get_running_loop().call_later(every_s, self._watch)
        oldest = min([now, *self._asked.values(), *list(self._in_flight)[:1]])
        if now - oldest > windows.t1_s:
            self.close(f"it has not answered within {windows.t1_s:g} s")
        elif now - self.heard_s > windows.t3_s and U.TESTFR_CON not in self._asked:
            self.send_function(U.TESTFR_ACT)
