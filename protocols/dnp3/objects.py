"""The objects that carry inputs, by group and variation, and the sizes of others."""

from dataclasses import dataclass

import numpy as np

from protocols.telecontrol.values import NO_TIME, Integers, Quality, Values, bit_table

COMMON_TIME = 51  # the group of the time that relative ones count from
# By format: its groups for present values and for events, and its usual variation in each.
GROUPS = {
    "single": ((1, 2), (2, 2)),
    "double": ((3, 2), (4, 2)),
    "counter": ((20, 1), (22, 5)),
    "int32": ((30, 1), (32, 3)),
    "int16": ((30, 2), (32, 4)),
    "float32": ((30, 5), (32, 7)),
    "float64": ((30, 6), (32, 8)),
}
EVENT_GROUPS = {events[0] for _, events in GROUPS.values()}

_ONLINE, _RESTART, _COMM_LOST, _FORCED, _OVER_RANGE, _REFERENCE_ERROR = 1, 2, 4, 0x18, 0x20, 0x40
_STATE_SHIFT = {"single": 7, "double": 6}
_READ_QUALITY = bit_table(
    [
        (_ONLINE | _RESTART | _REFERENCE_ERROR, Quality.INVALID),  # with ONLINE inverted
        (_COMM_LOST, Quality.OLD),
        (_FORCED, Quality.SUBSTITUTED),
        (_OVER_RANGE, Quality.OVERFLOW),  # for a binary input, it is the chatter filter
    ]
)
# A point whose source is lost is offline for that reason, which makes it old and not invalid.
_SOURCE_LOST = np.flatnonzero(np.arange(256) & _COMM_LOST)
_READ_QUALITY[_SOURCE_LOST] = _READ_QUALITY[_SOURCE_LOST & ~_ONLINE]
_SENT_FLAGS = _ONLINE ^ bit_table(
    [
        (Quality.INVALID | Quality.OLD, _ONLINE),
        (Quality.OLD, _COMM_LOST),
        (Quality.SUBSTITUTED, 0x10),
        (Quality.OVERFLOW, _OVER_RANGE),
    ]
)


@dataclass(frozen=True)
class Variation:
    """How one object of a group and variation is laid out."""

    format: str
    number: str = ""  # as NumPy writes it; none where the flags hold the state
    flags: bool = True
    time: str = ""  # "absolute" or "relative"
    packed_bits: int = 0

    @property
    def dtype(self) -> np.dtype:
        times = {"absolute": [("low", "<u4"), ("high", "<u2")], "relative": [("low", "<u2")]}
        number = [("number", self.number)] * bool(self.number)
        return np.dtype([("flags", "u1")] * self.flags + number + times.get(self.time, []))


def _variations() -> dict[tuple[int, int], Variation]:
    found = {}
    for format, group, bits in (("single", 1, 1), ("double", 3, 2)):
        found[group, 1] = Variation(format, flags=False, packed_bits=bits)
        found[group, 2] = Variation(format)
        for k, time in enumerate(("", "absolute", "relative"), 1):
            found[group + 1, k] = Variation(format, time=time)
    for k, number in enumerate(("<u4", "<u2"), 1):
        found[20, k] = found[22, k] = Variation("counter", number)
        found[20, k + 4] = Variation("counter", number, flags=False)
        found[22, k + 4] = Variation("counter", number, time="absolute")
    analogs = {
        1: ("int32", "<i4"),
        2: ("int16", "<i2"),
        5: ("float32", "<f4"),
        6: ("float64", "<f8"),
    }
    for k, (format, number) in analogs.items():
        found[30, k] = found[32, k] = Variation(format, number)
        found[32, k + 2] = Variation(format, number, time="absolute")
        found |= {(30, k + 2): Variation(format, number, flags=False)} if k < 3 else {}
    return found


VARIATIONS = _variations()
_DTYPES = {key: variation.dtype for key, variation in VARIATIONS.items()}
_ANALOG_EVENTS = 5, 3, 11, 9, 5, 9, 11, 15
# By group: the octets of each variation from 1, where they are only to be passed over.
_OTHERS = {
    **{
        10: (None, 1),
        11: (1, 7),
        12: (11, 11),
        13: (1, 7),
        21: (5, 3, 5, 3, 11, 9, 11, 9, 4, 2, 4, 2),
    },
    **{23: (5, 3, 5, 3, 11, 9, 11, 9), 31: (5, 3, 11, 9, 4, 2, 5, 9), 34: (2, 4, 4)},
    **dict.fromkeys((33, 42, 43), _ANALOG_EVENTS),
    **dict.fromkeys((40, 41), (5, 3, 5, 9)),
    **{50: (6, 10, 6, 11), 51: (6, 6), 52: (2, 2), 102: (1,), 121: (7,), 122: (7, 13)},
}
_SINGLE_BITS, _OCTET_STRINGS = ((10, 1), (80, 1)), (110, 111)


def bits_of(group: int, variation: int) -> int | None:
    """Of one object. None for an unknown one."""
    if (key := (group, variation)) in VARIATIONS:
        return VARIATIONS[key].packed_bits or 8 * _DTYPES[key].itemsize
    if key in _SINGLE_BITS or group in _OCTET_STRINGS:
        return 1 if key in _SINGLE_BITS else 8 * variation or None
    size = dict(enumerate(_OTHERS.get(group, ()), 1)).get(variation)
    return size and 8 * size


def encode(values: Values, key: tuple[int, int]) -> np.ndarray:
    """Octets by object, for a variation that is neither packed nor relative in time."""
    variation, objects = VARIATIONS[key], np.zeros(len(values), _DTYPES[key])
    values = values if values.format == variation.format else values.rounded(variation.format)
    flags = _SENT_FLAGS[values.quality]
    if variation.number:
        objects["number"] = (
            values.numbers.astype(np.int64) if values.format == "counter" else values.numbers
        )
    else:
        flags = flags | values.numbers.astype(np.uint8) << _STATE_SHIFT[values.format]
    if variation.flags:
        objects["flags"] = flags
    if variation.time:
        times_ms = np.maximum(values.times_ms, 0)
        objects["low"], objects["high"] = times_ms & 0xFFFFFFFF, times_ms >> 32
    return objects.view(np.uint8).reshape(len(values), objects.itemsize)


def decode(key: tuple[int, int], addresses: Integers, octets: np.ndarray, common_ms: int) -> Values:
    variation, count = VARIATIONS[key], len(addresses)
    format, times_ms, quality = variation.format, np.full(count, NO_TIME), np.zeros(count, np.uint8)
    if bits := variation.packed_bits:
        packed = np.unpackbits(octets.ravel(), count=count * bits, bitorder="little")
        return Values(
            format, addresses, packed.reshape(-1, bits) @ 2.0 ** np.arange(bits), quality, times_ms
        )
    objects = np.frombuffer(octets.tobytes(), _DTYPES[key])
    if variation.flags:
        quality = _READ_QUALITY[(objects["flags"] ^ _ONLINE) & (0x7F if variation.number else 0x3F)]
    numbers = objects["number"] if variation.number else objects["flags"] >> _STATE_SHIFT[format]
    if variation.time == "absolute":
        times_ms = objects["low"] | objects["high"].astype(np.int64) << 32
        times_ms[times_ms == 0] = NO_TIME  # which is how a device without a clock writes it
    elif variation.time and common_ms != NO_TIME:
        times_ms = common_ms + objects["low"].astype(np.int64)
    with np.errstate(invalid="ignore"):
        return Values(format, addresses, numbers.astype(float), quality, times_ms)
