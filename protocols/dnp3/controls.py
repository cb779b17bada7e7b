"""Control relay output blocks (g12v1) and analog outputs (g41). Each object ends in its status."""

import struct
from collections.abc import Callable
from enum import IntEnum

from protocols.dnp3 import application
from protocols.dnp3.application import UnknownObject
from protocols.errors import FrameError
from protocols.telecontrol.station import ControlKind, Outcome, Station

RELAY, ANALOG_OUTPUT = 12, 41
_SETPOINTS = {1: "<i", 2: "<h", 3: "<f", 4: "<d"}
_CLOSE, _TRIP = 0x41, 0x81  # each with a pulse
_STATES = {0x03: 1, 0x04: 0, _CLOSE: 1, _TRIP: 0, 0x43: 1, 0x83: 0, 0x84: 0}  # 3 and 4 latch
_MOST_CONTROLS = 16  # in one request


class Status(IntEnum):
    SUCCESS, TIMEOUT, NO_SELECT, FORMAT_ERROR, NOT_SUPPORTED = range(5)
    TOO_MANY_OPERATIONS, AUTOMATION_INHIBIT, OUT_OF_RANGE = 8, 10, 12


_STATUS = {
    Outcome.DONE: Status.SUCCESS,
    Outcome.OUT_OF_RANGE: Status.OUT_OF_RANGE,
    Outcome.REFUSED: Status.AUTOMATION_INHIBIT,
}


def echo(
    data: bytes, station: Station, client: str, carry_out: bool, refusal: Status | None
) -> tuple[bytes, bool]:
    """A request's objects with their status, and whether all succeeded.

    With a `refusal`, that is the status of each. Nothing is carried out unless all can be read.
    """
    reply, orders = bytearray(data), list[tuple[int, Callable[[], Status]]]()
    for block in application.blocks(data, with_objects=True):
        if (block.group, block.variation) != (RELAY, 1) and block.group != ANALOG_OUTPUT:
            raise UnknownObject
        if block.indices is None:
            raise FrameError("a control needs its index")
        stride = block.objects.strides[0]
        for k, (index, octets) in enumerate(
            zip(block.indices.tolist(), block.objects, strict=True)
        ):
            order = _order(
                station, block.group, block.variation, index, octets.tobytes(), client, carry_out
            )
            orders.append((block.end - 1 - stride * (len(block.indices) - 1 - k), order))
    refusal = Status.TOO_MANY_OPERATIONS if len(orders) > _MOST_CONTROLS else refusal
    for place, order in orders:
        reply[place] = order() if refusal is None else refusal
    return bytes(reply), bool(orders) and not any(reply[place] for place, _ in orders)


def _order(
    station: Station,
    group: int,
    variation: int,
    index: int,
    octets: bytes,
    client: str,
    carry_out: bool,
) -> Callable[[], Status]:
    value: float | None
    if group == RELAY:
        control = station.controls.get(("switch", index)) or station.controls.get(("step", index))
        value = _STATES.get(octets[0]) if octets[1] == 1 else None  # which is how often
    else:
        control = station.controls.get(("setpoint", index))
        (value,) = struct.unpack_from(_SETPOINTS[variation], octets)

    def carry() -> Status:
        if control is None or value is None:
            return Status.NOT_SUPPORTED
        return _STATUS[control(value, client, carry_out)]

    return carry


def request(kind: ControlKind, index: int, value: float) -> bytes:
    if kind == "setpoint":
        return application.counted(ANALOG_OUTPUT, 3, 1) + struct.pack("<HfB", index, value, 0)
    relay = struct.pack("<HBBIIB", index, _CLOSE if value else _TRIP, 1, 100, 0, 0)
    return application.counted(RELAY, 1, 1) + relay
