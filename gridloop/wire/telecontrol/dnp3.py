"""DNP3 as a transport."""

import math
from collections.abc import Mapping
from typing import ClassVar

from gridloop.wire.telecontrol.layout import AddressRanges
from gridloop.wire.telecontrol.transport import Telecontrol
from protocols.dnp3 import controls
from protocols.dnp3.link import LAST_ADDRESS
from protocols.dnp3.master import Dnp3Master
from protocols.dnp3.objects import GROUPS
from protocols.dnp3.outstation import Session
from protocols.telecontrol.station import Station
from scenarios.plan import OutsideOutstations

_RANGES = {
    **dict.fromkeys(("float32", "int16"), "analog"),
    **dict.fromkeys(("switch control", "step control"), "relay"),
    **{use: use for use in ("double", "single", "setpoint control")},
}


class Dnp3(Telecontrol):
    protocol, title = "dnp3", "DNP3"
    addresses = AddressRanges({use: (name, 0) for use, name in _RANGES.items()}, "int16", 0)
    types: ClassVar = {format: groups[0][0] for format, groups in GROUPS.items()} | {
        "switch control": controls.RELAY,
        "step control": controls.RELAY,
        "setpoint control": controls.ANALOG_OUTPUT,
    }

    def session(self, stations: Mapping[int, Station]) -> Session:
        return Session(stations)

    def master(self, host: str, port: int, outside: OutsideOutstations | None) -> Dnp3Master:
        if outside is None:
            return Dnp3Master(host, port, LAST_ADDRESS)
        points = sorted(outside.points, key=lambda point: point.format)  # so that float64 wins
        floats = {point.unit: point.format for point in points if point.format.startswith("float")}
        by_exception = {point.unit for point in points if not math.isnan(point.deadband)}
        return Dnp3Master(host, port, outside.device.master_address, floats, by_exception)
