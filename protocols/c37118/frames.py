"""The envelope that every frame has, and the cutting of a byte stream into frames."""

import binascii
import re
import struct
from dataclasses import dataclass
from enum import IntEnum

from protocols.errors import FrameError

_HEAD = struct.Struct(">BBHHII")
OVERHEAD = _HEAD.size + 2
MAX_SIZE = 65_535
_SYNC = re.compile(rb"\xaa(?:[\x01\x02\x11\x12\x21\x22\x31\x32\x41\x42\x51\x52]|\Z)")


class Kind(IntEnum):
    DATA, HEADER, CFG1, CFG2, COMMAND, CFG3 = range(6)


class Command(IntEnum):
    OFF, ON, HEADER, CFG1, CFG2, CFG3 = range(1, 7)


@dataclass(frozen=True, slots=True)
class Frame:
    kind: int
    idcode: int
    soc: int
    fracsec: int  # its top byte is the time quality
    body: bytes

    def encode(self) -> bytes:
        if (size := OVERHEAD + len(self.body)) > MAX_SIZE:
            raise FrameError(f"a frame of {size} bytes is past the limit of {MAX_SIZE}")
        version = 2 if self.kind == Kind.CFG3 else 1  # only that frame was added in 2011
        head = _HEAD.pack(0xAA, self.kind << 4 | version, size, self.idcode, self.soc, self.fracsec)
        return head + self.body + binascii.crc_hqx(head + self.body, 0xFFFF).to_bytes(2)


class Splitter:
    """Cuts a byte stream into frames. After damage it finds the next one with a good checksum."""

    def __init__(self, max_size: int = MAX_SIZE) -> None:
        self._buffer, self._max_size = b"", max_size
        self._in_step = True
        self.dropped_bytes = 0

    def feed(self, data: bytes, final: bool = False) -> list[Frame]:
        """With `final`, no more bytes will come, so nothing is waited for."""
        buffer, frames = self._buffer + data, []
        used = search = 0
        waiting = None  # where the first frame that may yet be completed starts
        while found := _SYNC.search(buffer, search):
            start, search = found.start(), found.start() + 1
            self._in_step &= start == used
            size = (
                int.from_bytes(buffer[start + 2 : start + 4]) if len(buffer) >= start + 4 else None
            )
            if size is not None and not OVERHEAD <= size <= self._max_size:
                continue
            if size is None or start + size > len(buffer):
                waiting = start if waiting is None else waiting
                if self._in_step and not final:
                    break
                continue  # after damage this may be a false start, which must not hold up the rest
            if binascii.crc_hqx(buffer[start : start + size], 0xFFFF) == 0:
                _, kind, _, *head = _HEAD.unpack_from(buffer, start)
                body = buffer[start + _HEAD.size : start + size - 2]
                frames.append(Frame(kind >> 4, head[0], head[1], head[2], body))
                self.dropped_bytes += start - used
                used = search = start + size
                waiting, self._in_step = None, True
        keep = len(buffer) if waiting is None or final else waiting
        self._in_step &= keep == used
        self.dropped_bytes += keep - used
        self._buffer = buffer[keep:]
        return frames
