"""Requests and replies in a TCP stream: under the MBAP header, or as on a serial line."""

import struct
from typing import NamedTuple

from pymodbus.framer import FramerRTU

MBAP = struct.Struct(">HHHB")  # transaction, protocol, length, unit
_LONGEST = 254  # of what follows the length
_LONGEST_SERIAL_FRAME = 256


class Message(NamedTuple):
    transaction: int  # 0 where the framing has none
    unit: int
    pdu: bytes


class TcpFraming:
    """Messages under the MBAP header."""

    def __init__(self, shortest_pdu: int = 2) -> None:
        self._buffer, self._shortest = b"", shortest_pdu

    def encode(self, transaction: int, unit: int, pdu: bytes) -> bytes:
        return MBAP.pack(transaction, 0, len(pdu) + 1, unit) + pdu

    def feed(self, data: bytes) -> list[Message]:
        """Raises `ValueError` at what is not Modbus/TCP, since there is no finding the next."""
        buffer, start, messages = self._buffer + data, 0, []
        while len(buffer) - start >= MBAP.size:
            transaction, protocol, length, unit = MBAP.unpack_from(buffer, start)
            if protocol != 0 or not self._shortest < length <= _LONGEST:
                raise ValueError("its reply is not Modbus/TCP")
            if (end := start + MBAP.size - 1 + length) > len(buffer):
                break
            messages.append(Message(transaction, unit, buffer[start + MBAP.size : end]))
            start = end
        self._buffer = buffer[start:]
        return messages


class RtuFraming(TcpFraming):
    """Unit, PDU and CRC. Only replies to reads are known. Line noise and echoes are passed over."""

    def encode(self, transaction: int, unit: int, pdu: bytes) -> bytes:
        frame = bytes([unit]) + pdu
        return frame + _crc(frame)

    def feed(self, data: bytes) -> list[Message]:
        buffer, start, used, messages = self._buffer + data, 0, 0, []
        while start + 5 <= len(buffer):
            unit, function, size = buffer[start : start + 3]
            end = start + 3 + (0 if function & 0x80 else size)
            if 1 <= function & 0x7F <= 4 and buffer[end : end + 2] == _crc(buffer[start:end]):
                messages.append(Message(0, unit, buffer[start + 1 : end]))
                start = used = end + 2
            else:
                start += 1
        self._buffer = buffer[used:][-_LONGEST_SERIAL_FRAME:]
        return messages


def _crc(data: bytes) -> bytes:
    return FramerRTU.compute_CRC(data).to_bytes(2)
