"""IEC 60870-5-104 as a transport."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from gridloop.wire.telecontrol.layout import AddressRanges
from gridloop.wire.telecontrol.transport import Telecontrol
from protocols.iec104.asdu import LAST_ADDRESS, MONITORED, Type
from protocols.iec104.link import Windows
from protocols.iec104.master import Iec104Master
from protocols.iec104.outstation import Session
from protocols.telecontrol.station import Station
from scenarios.plan import OutsideOutstations, Plan

_RANGES = (
    "float32",
    "double",
    "single",
    "step",
    "switch control",
    "step control",
    "setpoint control",
)
_RANGE = 100_000  # addresses


class Iec104(Telecontrol):
    protocol, title, pushes = "iec104", "IEC 104", True
    addresses = AddressRanges(
        {use: (use, k * _RANGE + 1) for k, use in enumerate(_RANGES)}, "step", LAST_ADDRESS
    )
    types: ClassVar = {format: coding[0] for format, coding in MONITORED.items()} | {
        "switch control": Type.DOUBLE_COMMAND.value,
        "step control": Type.STEP_COMMAND.value,
        "setpoint control": Type.FLOAT_SETPOINT.value,
    }

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        by_exception = not np.isnan(plan.deadbands[: plan.n_simulated]).all()
        every = plan.rtu_settings.cyclic_every
        self.cyclic_every = int(not by_exception) if every is None else every
        self._only_cyclic = self.cyclic_every == 1 and not by_exception
        # In lockstep no time passes, however long an estimator takes.
        self._windows = Windows() if plan.timing.realtime else Windows(t1_s=math.inf, t3_s=math.inf)

    def session(self, stations: Mapping[int, Station]) -> Session:
        return Session(stations, self._windows, self._only_cyclic)

    def master(self, host: str, port: int, outside: OutsideOutstations | None) -> Iec104Master:
        return Iec104Master(host, port, Windows() if outside else self._windows)
