"""ASDUs. The cause has two octets, the common address two, and an object's address three."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from protocols.errors import FrameError
from protocols.iec104 import times
from protocols.iec104.link import LONGEST_ASDU
from protocols.telecontrol.station import ControlKind
from protocols.telecontrol.values import (
    NO_TIME,
    NORMALISED_ONE,
    Quality,
    Values,
    bit_table,
)

EVERY_STATION, LAST_ADDRESS = 0xFFFF, 0xFFFFFF
STATION_INTERROGATION, FIRST_GROUP, LAST_GROUP = 20, 21, 36  # qualifiers, and their replies' causes
SELECT = 0x80


class Cot(IntEnum):
    CYCLIC, BACKGROUND, SPONTANEOUS, INITIALISED, REQUEST = range(1, 6)
    ACTIVATION, CONFIRMATION, DEACTIVATION, DEACTIVATED, TERMINATION = range(6, 11)
    UNKNOWN_TYPE, UNKNOWN_CAUSE, UNKNOWN_COMMON_ADDRESS, UNKNOWN_OBJECT_ADDRESS = range(44, 48)


class Type(IntEnum):
    SINGLE_COMMAND, DOUBLE_COMMAND, STEP_COMMAND = 45, 46, 47
    SCALED_SETPOINT, FLOAT_SETPOINT = 49, 50
    END_OF_INITIALISATION = 70
    INTERROGATION, COUNTER_INTERROGATION, READ, CLOCK, TEST = 100, 101, 102, 103, 107


# By format: its type without a time tag and with one, and how its number is stored.
MONITORED = {
    "single": (1, 30, None),
    "double": (3, 31, None),
    "step": (5, 32, "u1"),
    "counter": (7, 33, "<u4"),  # as a bit string
    "normalised": (9, 34, "<i2"),
    "int16": (11, 35, "<i2"),
    "float32": (13, 36, "<f4"),
}
_WITHOUT_QUALITY = 21  # a normalised value
_TAGGED_COMMAND = 13  # is added to a command's type
_COMMANDS: dict[int, tuple[ControlKind, struct.Struct]] = {
    Type.SINGLE_COMMAND: ("switch", struct.Struct("B")),
    Type.DOUBLE_COMMAND: ("switch", struct.Struct("B")),
    Type.STEP_COMMAND: ("step", struct.Struct("B")),
    Type.SCALED_SETPOINT: ("setpoint", struct.Struct("<hB")),
    Type.FLOAT_SETPOINT: ("setpoint", struct.Struct("<fB")),
}
_BITS = (0x80, Quality.INVALID), (0x40, Quality.OLD), (0x20, Quality.SUBSTITUTED)
_READ_QUALITY = bit_table([*_BITS, (0x10, Quality.OLD), (0x01, Quality.OVERFLOW)])
_SENT_QUALITY = bit_table([(q, bit) for bit, q in (*_BITS, (0x01, Quality.OVERFLOW))])
_STATE_BITS = {"single": 1, "double": 3}
_HEADER = struct.Struct("<BBBBH")


def _element(number: str | None, quality: bool, tagged: bool) -> np.dtype:
    fields = [("number", number)] * bool(number) + [("quality", "u1")] * quality
    return np.dtype(fields + [("time", times.DTYPE)] * tagged)


# By type: its format, and one of its elements.
_ELEMENTS = {
    types[tagged]: (format, _element(number, True, bool(tagged)))
    for format, (*types, number) in MONITORED.items()
    for tagged in (0, 1)
} | {_WITHOUT_QUALITY: ("normalised", _element("<i2", False, False))}
_OBJECTS = {
    type: np.dtype([("low", "<u2"), ("high", "u1"), ("element", element)])
    for type, (_, element) in _ELEMENTS.items()
}


@dataclass(frozen=True, slots=True)
class Asdu:
    """An application service data unit: its header, and its objects still as bytes."""

    type: int
    cause: int
    unit: int  # the common address
    body: bytes
    count: int = 1
    sequence: bool = False  # whether only the first object has its address
    negative: bool = False
    test: bool = False
    originator: int = 0

    @classmethod
    def of(cls, type: int, cause: int, unit: int, address: int, element: bytes) -> "Asdu":
        return cls(type, cause, unit, address.to_bytes(3, "little") + element)

    @classmethod
    def decode(cls, data: bytes) -> "Asdu":
        if len(data) < _HEADER.size:
            raise FrameError("an ASDU is cut short")
        type, structure, cause, originator, unit = _HEADER.unpack_from(data)
        flags = structure > 127, bool(cause & 0x40), cause > 127
        return cls(
            type, cause & 63, unit, data[_HEADER.size :], structure & 127, *flags, originator
        )

    def encode(self) -> bytes:
        structure, cause = self.count | self.sequence << 7, self.negative << 6 | self.test << 7
        header = self.type, structure, self.cause | cause, self.originator, self.unit
        return _HEADER.pack(*header) + self.body

    @property
    def address(self) -> int:
        return int.from_bytes(self.body[:3], "little")

    @property
    def is_monitored(self) -> bool:
        return self.type in _ELEMENTS

    def mirrored(self, cause: int, negative: bool = False) -> bytes:
        return replace(self, cause=cause, negative=negative).encode()


def encode_values(
    values: Values, cause: int, unit: int, tagged: bool, originator: int = 0
) -> list[bytes]:
    type = int(MONITORED[values.format][tagged] or 0)
    objects = np.zeros(len(values), _OBJECTS[type])
    objects["low"], objects["high"] = values.addresses & 0xFFFF, values.addresses >> 16
    elements, quality, numbers = objects["element"], _SENT_QUALITY[values.quality], values.numbers
    if values.format in _STATE_BITS:  # which have no bit for an overflow
        elements["quality"] = quality & 0xF0 | (quality & 1) << 7 | numbers.astype(np.uint8)
    else:
        numbers = numbers % 128 if values.format == "step" else numbers
        elements["number"] = numbers * (NORMALISED_ONE if values.format == "normalised" else 1)
        elements["quality"] = quality
    if tagged:
        elements["time"] = times.encode(values.times_ms)
    data, size = objects.tobytes(), objects.itemsize
    stride = (LONGEST_ASDU - _HEADER.size) // size * size
    bodies = (data[at : at + stride] for at in range(0, len(data), stride))
    return [
        _HEADER.pack(type, len(body) // size, cause, originator, unit) + body for body in bodies
    ]


def decode_values(asdus: Sequence[Asdu]) -> Values:
    """Of monitored ASDUs of one type. A tap in mid-travel is invalid."""
    (format, element), whole = _ELEMENTS[asdus[0].type], _OBJECTS[asdus[0].type]
    objects = np.frombuffer(
        b"".join(_with_addresses(asdu, element.itemsize) for asdu in asdus), whole
    )
    elements, names = objects["element"], element.names or ()
    octet = elements["quality"] if "quality" in names else np.zeros(len(objects), np.uint8)
    if format in _STATE_BITS:
        numbers, quality = octet & _STATE_BITS[format], _READ_QUALITY[octet & 0xF0]
    else:
        numbers, quality = elements["number"], _READ_QUALITY[octet]
    if format == "step":
        quality, numbers = quality | numbers >> 7, (numbers.astype(np.int64) + 64) % 128 - 64
    with np.errstate(invalid="ignore"):
        scaled = numbers.astype(float) / (NORMALISED_ONE if format == "normalised" else 1)
    tags = times.decode(elements["time"]) if "time" in names else np.full(len(objects), NO_TIME)
    return Values(
        format, objects["low"] | objects["high"].astype(np.int64) << 16, scaled, quality, tags
    )


def _with_addresses(asdu: Asdu, size: int) -> bytes:
    if len(asdu.body) != (3 + asdu.count * size if asdu.sequence else asdu.count * (3 + size)):
        raise FrameError(f"an ASDU of type {asdu.type} has not the length that its count gives")
    if not asdu.sequence:
        return asdu.body
    return b"".join(
        ((asdu.address + k) & LAST_ADDRESS).to_bytes(3, "little") + asdu.body[3 + k * size :][:size]
        for k in range(asdu.count)
    )


@dataclass(frozen=True)
class Command:
    """A decoded control."""

    kind: ControlKind
    value: float | None  # None for a state that the standard does not permit
    select: bool


def decode_command(asdu: Asdu) -> Command | None:
    """None for another type. Its time tag, if it has one, is not looked at."""
    tagged = asdu.type - _TAGGED_COMMAND in _COMMANDS
    if (type := asdu.type - _TAGGED_COMMAND * tagged) not in _COMMANDS:
        return None
    kind, element = _COMMANDS[type]
    if len(asdu.body) != 3 + element.size + times.DTYPE.itemsize * tagged:
        raise FrameError(f"a command of type {asdu.type} has the wrong length")
    *number, qualifier = element.unpack_from(asdu.body, 3)
    state = qualifier & 1 if type == Type.SINGLE_COMMAND else {1: 0, 2: 1}.get(qualifier & 3)
    return Command(kind, number[0] if number else state, bool(qualifier & SELECT))


def encode_command(unit: int, address: int, kind: ControlKind, value: float, select: bool) -> Asdu:
    type = {"switch": Type.DOUBLE_COMMAND, "step": Type.STEP_COMMAND}.get(kind, Type.FLOAT_SETPOINT)
    fields = (value, SELECT * select) if kind == "setpoint" else (SELECT * select | 1 + int(value),)
    return Asdu.of(type, Cot.ACTIVATION, unit, address, _COMMANDS[type][1].pack(*fields))
