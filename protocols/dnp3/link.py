"""The link and transport layers.

A frame is 05 64, a length, a control octet, the destination and the source, and then up to 250
octets in blocks of 16. The header and each block end in a CRC. The first of those octets is the
transport header, which marks a fragment's first and last segment and numbers them.
"""

import struct
from dataclasses import dataclass
from enum import IntEnum
from functools import cache

import numpy as np

from protocols.telecontrol.tcp import Connection

START, LAST_ADDRESS = b"\x05\x64", 0xFFEF
_FROM_MASTER, _PRIMARY = 0x80, 0x40
_FINAL, _FIRST, _SEGMENT_BYTES = 0x80, 0x40, 249
_HEADER, _BLOCK = struct.Struct("<2sBBHH"), 16
_LONGEST_RESPONSE, _LONGEST_REQUEST, _MOST_PEERS = 65_536, 2048, 256


class Primary(IntEnum):
    RESET, TEST, CONFIRMED_DATA, DATA, REQUEST_STATUS = 0, 2, 3, 4, 9


class Secondary(IntEnum):
    ACK, STATUS, NOT_SUPPORTED = 0, 11, 15


def _crc_table() -> np.ndarray:
    """By place in a block and by octet: its share of the CRC, whose polynomial is 0x3D65."""
    table = np.zeros((_BLOCK, 256), np.uint16)
    share = np.arange(256, dtype=np.uint16)
    for place in reversed(range(_BLOCK)):
        for _ in range(8):
            share = share >> 1 ^ (share & 1) * np.uint16(0xA6BC)
        table[place] = share
    return table


_SHARES = _crc_table()
_HEADER_SHARES, _PLACES = _SHARES[-_HEADER.size :].tolist(), np.arange(_BLOCK)


def _header_crc(header: bytes) -> bytes:
    crc = 0xFFFF
    for shares, octet in zip(_HEADER_SHARES, header, strict=True):
        crc ^= shares[octet]
    return crc.to_bytes(2, "little")


@cache
def _layout(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For so many octets after the header: their places, each block's, and those of the CRCs.

    A short block is filled from the left with the place −1, where a 0 is put: it changes no CRC.
    """
    data = np.arange(size) + np.arange(size) // _BLOCK * 2
    blocks = np.insert(data, size - size % _BLOCK, [-1] * (-size % _BLOCK)).reshape(-1, _BLOCK)
    return data, blocks, (blocks[:, -1:] + [1, 2]).ravel()


def _block_crcs(octets: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    return (
        (~np.bitwise_xor.reduce(_SHARES[_PLACES, octets[blocks]], axis=1)).astype("<u2").view("u1")
    )


@dataclass(frozen=True, slots=True)
class Frame:
    control: int
    destination: int
    source: int
    data: bytes = b""

    def encode(self) -> bytes:
        header = _HEADER.pack(
            START, 5 + len(self.data), self.control, self.destination, self.source
        )
        data, blocks, crcs = _layout(len(self.data))
        octets = np.zeros(len(data) + len(crcs) + 1, np.uint8)
        octets[data] = np.frombuffer(self.data, np.uint8)
        octets[crcs] = _block_crcs(octets, blocks)
        return header + _header_crc(header) + octets[:-1].tobytes()


class Splitter:
    """Cuts a byte stream into frames. What is damaged is passed over, up to the next frame."""

    def __init__(self) -> None:
        self._buffer = b""

    def feed(self, chunk: bytes) -> list[Frame]:
        buffer, frames, at = self._buffer + chunk, [], 0
        while (found := buffer.find(START, at)) >= 0 and len(buffer) >= found + _HEADER.size + 2:
            header, body = buffer[found : found + _HEADER.size], found + _HEADER.size + 2
            _, length, *fields = _HEADER.unpack(header)
            if length < 5 or buffer[body - 2 : body] != _header_crc(header):
                at = found + 1
                continue
            data, blocks, crcs = _layout(length - 5)
            if (end := body + len(data) + len(crcs)) > len(buffer):
                break
            octets = np.frombuffer(buffer[body:end] + b"\0", np.uint8)
            intact = (octets[crcs] == _block_crcs(octets, blocks)).all()
            frames += [Frame(fields[0], fields[1], fields[2], octets[data].tobytes())] * bool(
                intact
            )
            at = end if intact else body
        self._buffer = buffer[found if found >= 0 else max(at, len(buffer) - 1) :]
        return frames


class Link(Connection):
    """Fragments over one connection. It sends unconfirmed frames, and takes both kinds."""

    def __init__(self, chunk: int, is_master: bool) -> None:
        super().__init__(chunk)
        self._direction, self._splitter = _FROM_MASTER * is_master, Splitter()
        self._longest = _LONGEST_RESPONSE if is_master else _LONGEST_REQUEST
        # Each by the local address and the peer's.
        self._partial: dict[tuple[int, int], tuple[int, bytes]] = {}  # with the last one's number
        self._segments: dict[tuple[int, int], int] = {}  # the next one's number, for sending
        self._last_confirmed: dict[tuple[int, int], Frame] = {}

    def hears(self, address: int) -> bool:
        raise NotImplementedError

    def on_fragment(self, local: int, peer: int, fragment: bytes) -> None:
        raise NotImplementedError

    def send(self, local: int, peer: int, fragment: bytes) -> None:
        frames, count = [], self._segments.get((local, peer), 0)
        control = self._direction | _PRIMARY | Primary.DATA
        for at in range(0, len(fragment), _SEGMENT_BYTES):
            ends = _FIRST * (at == 0) | _FINAL * (at + _SEGMENT_BYTES >= len(fragment))
            segment = bytes([ends | count]) + fragment[at : at + _SEGMENT_BYTES]
            frames.append(Frame(control, peer, local, segment).encode())
            count = (count + 1) % 64
        self._segments[local, peer] = count
        self.write(b"".join(frames))

    def feed(self, data: bytes) -> None:
        for frame in self._splitter.feed(data):
            ours = frame.control & _FROM_MASTER != self._direction and self.hears(frame.destination)
            if ours and frame.control & _PRIMARY and not self.close_reason:
                self._take(frame)
        for known in (self._partial, self._segments, self._last_confirmed):
            while len(known) > _MOST_PEERS:
                del known[next(iter(known))]

    def _take(self, frame: Frame) -> None:
        function, key, repeated = frame.control & 15, (frame.destination, frame.source), False
        if function != Primary.DATA:
            acknowledged = function in (Primary.RESET, Primary.TEST, Primary.CONFIRMED_DATA)
            other = (
                Secondary.STATUS if function == Primary.REQUEST_STATUS else Secondary.NOT_SUPPORTED
            )
            answer = self._direction | (Secondary.ACK if acknowledged else other)
            self.write(Frame(answer, frame.source, frame.destination).encode())
            repeated = self._last_confirmed.get(key) == frame  # with the same frame count bit
            self._last_confirmed[key] = frame
        if function in (Primary.DATA, Primary.CONFIRMED_DATA) and frame.data and not repeated:
            self._reassemble(key, frame.data)

    def _reassemble(self, key: tuple[int, int], segment: bytes) -> None:
        header, number = segment[0], segment[0] & 63
        last, fragment = self._partial.pop(key, (None, b""))
        if header & _FIRST:
            fragment = b""
        elif last != (number - 1) % 64 or len(fragment) > self._longest:
            return
        if header & _FINAL:
            self.on_fragment(*key, fragment + segment[1:])
        else:
            self._partial[key] = number, fragment + segment[1:]
