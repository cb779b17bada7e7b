"""One master's connection to the controlled stations of a port."""

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from protocols.errors import FrameError
from protocols.iec104 import asdu as codec
from protocols.iec104 import times
from protocols.iec104.asdu import Asdu, Command, Cot, Type, encode_values
from protocols.iec104.link import Link, U, Windows
from protocols.telecontrol.reporting import ANALOG_FORMATS, Report
from protocols.telecontrol.station import SELECT_S, Outcome, Station

_CHUNK = 1024
_LENGTHS = {
    Type.INTERROGATION: 4,
    Type.COUNTER_INTERROGATION: 4,
    Type.READ: 3,
    Type.CLOCK: 10,
    Type.TEST: 12,
}


class Session(Link):
    """The stations' end of a connection.

    With `only_cyclic`, analog values go out as cyclic ones alone, and never as changes.
    """

    def __init__(
        self, stations: Mapping[int, Station], windows: Windows, only_cyclic: bool
    ) -> None:
        super().__init__(_CHUNK, windows)
        self._stations, self._only_cyclic = stations, only_cyclic
        self._units = {station: unit for unit, station in stations.items()}
        self._selected: tuple[tuple[object, ...], float] | None = None  # and until when
        self._stopping = False
        # In ASDUs: what one scan of every station may leave waiting.
        self._usual_backlog = sum(
            len(v) // 20 + 2 for station in self._units for v in station.static
        )

    def opened(self) -> None:
        super().opened()
        for station in self._units:
            station.listeners.append(self._report)

    def closed(self) -> None:
        super().closed()
        for station in self._units:
            station.listeners.remove(self._report)

    def on_function(self, function: U) -> None:
        if function == U.STARTDT_ACT:
            self.started, self._stopping = True, False
            self.send_function(U.STARTDT_CON)
            for unit, station in self._stations.items():
                if station.restarted:
                    station.restarted = False
                    notice = Asdu.of(Type.END_OF_INITIALISATION, Cot.INITIALISED, unit, 0, b"\0")
                    self.send([notice.encode()])
        elif function == U.STOPDT_ACT:
            self.started, self._stopping = False, True
            self.waiting.clear()
            if self.is_acknowledged:
                self.on_all_acknowledged()

    def on_all_acknowledged(self) -> None:
        if self._stopping:
            self._stopping = False
            self.send_function(U.STOPDT_CON)

    def _report(self, station: Station, report: Report) -> None:
        """With `only_cyclic`, a master that has a backlog is not sent this scan's analog values."""
        if not self.started:
            return
        unit, asdus = self._units[station], []
        cyclic = report.cyclic and not (
            self._only_cyclic and len(self.waiting) > self._usual_backlog
        )
        for static, changes in zip(report.static, report.changes, strict=True):
            is_analog = static.format in ANALOG_FORMATS
            if len(changes) and not (is_analog and self._only_cyclic):
                asdus += encode_values(changes, Cot.SPONTANEOUS, unit, tagged=True)
            if is_analog and cyclic:
                asdus += encode_values(static, Cot.CYCLIC, unit, tagged=False)
        self.send(asdus)

    def on_asdus(self, asdus: list[bytes]) -> None:
        if asdus and not self.started:
            raise FrameError("it sent data before STARTDT")
        for request in map(Asdu.decode, asdus):
            command = codec.decode_command(request)
            if request.type in _LENGTHS and len(request.body) != _LENGTHS[Type(request.type)]:
                raise FrameError(f"a request of type {request.type} has the wrong length")
            units = [request.unit]
            if request.unit == codec.EVERY_STATION and request.type in (
                Type.INTERROGATION,
                Type.COUNTER_INTERROGATION,
                Type.CLOCK,
            ):
                units = list(self._stations)
            for unit in units:
                if (station := self._stations.get(unit)) is None:
                    self.send([request.mirrored(Cot.UNKNOWN_COMMON_ADDRESS, True)])
                elif not station.silent:
                    addressed = replace(request, unit=unit)
                    self.later(station.delay_s, partial(self._answer, station, addressed, command))

    def _answer(self, station: Station, request: Asdu, command: Command | None) -> None:
        if self.started:
            self.send(self._replies(station, request, command))

    def _replies(self, station: Station, request: Asdu, command: Command | None) -> list[bytes]:
        def refusal(cause: int) -> list[bytes]:
            return [request.mirrored(cause, True)]

        if command is None and request.type not in _LENGTHS:
            return refusal(Cot.UNKNOWN_TYPE)
        if request.cause == Cot.DEACTIVATION and (command or request.type == Type.INTERROGATION):
            selected = command is not None and self._take_selection(request, command)
            return [request.mirrored(Cot.DEACTIVATED, not selected)]
        if request.cause != (Cot.REQUEST if request.type == Type.READ else Cot.ACTIVATION):
            return refusal(Cot.UNKNOWN_CAUSE)
        if station.unavailable:
            return refusal(Cot.REQUEST if request.type == Type.READ else Cot.CONFIRMATION)
        if command is not None:
            return self._command(station, request, command)
        if request.type == Type.READ:
            found = [table[table.addresses == request.address] for table in station.static]
            asdus = [
                encode_values(values, Cot.REQUEST, request.unit, False, request.originator)
                for values in found
            ]
            return next(filter(None, asdus), refusal(Cot.UNKNOWN_OBJECT_ADDRESS))
        if request.address:
            return refusal(Cot.UNKNOWN_OBJECT_ADDRESS)
        if request.type == Type.INTERROGATION:
            return self._interrogation(station, request)
        if request.type == Type.CLOCK:  # this machine's clock stays as it is, and is the answer
            now = times.encode(np.array([time.time_ns() // 1_000_000])).tobytes()
            request = replace(request, body=request.body[:3] + now)
        ends = [request.mirrored(Cot.TERMINATION)] * (request.type == Type.COUNTER_INTERROGATION)
        return [request.mirrored(Cot.CONFIRMATION), *ends]

    @staticmethod
    def _interrogation(station: Station, request: Asdu) -> list[bytes]:
        """The first group holds the counters, and the others nothing."""
        if not codec.STATION_INTERROGATION <= (group := request.body[3]) <= codec.LAST_GROUP:
            return [request.mirrored(Cot.CONFIRMATION, True)]
        replies = [request.mirrored(Cot.CONFIRMATION)]
        for values in station.static:
            in_group = group == codec.FIRST_GROUP and values.format == "counter"
            if in_group or group == codec.STATION_INTERROGATION:
                replies += encode_values(values, group, request.unit, False, request.originator)
        return [*replies, request.mirrored(Cot.TERMINATION)]

    def _command(self, station: Station, request: Asdu, command: Command) -> list[bytes]:
        """One with the test bit is only checked. Any command ends an earlier selection."""
        if (control := station.controls.get((command.kind, request.address))) is None:
            return [request.mirrored(Cot.UNKNOWN_OBJECT_ADDRESS, True)]
        target = request.unit, request.address
        pending = self._selected is not None and self._selected[0][:2] == target
        selected = self._take_selection(request, command)
        allowed = command.select or selected or not (station.needs_select or pending)
        carried_out = not (command.select or request.test)
        if (
            not allowed
            or command.value is None
            or control(command.value, self.peer, carried_out) != Outcome.DONE
        ):
            return [request.mirrored(Cot.CONFIRMATION, True)]
        if command.select:
            self._selected = _identity(request, command), time.monotonic() + SELECT_S
            return [request.mirrored(Cot.CONFIRMATION)]
        return [request.mirrored(Cot.CONFIRMATION), request.mirrored(Cot.TERMINATION)]

    def _take_selection(self, request: Asdu, command: Command) -> bool:
        """Whether this very command was selected, and in time."""
        selected, self._selected = self._selected, None
        wanted = _identity(request, command)
        return selected is not None and selected[0] == wanted and time.monotonic() < selected[1]


def _identity(request: Asdu, command: Command) -> tuple[object, ...]:
    """What an execution must have in common with its selection."""
    return request.unit, request.address, request.type, request.test, command.value
