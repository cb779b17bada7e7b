"""One master's connection to the outstations of a port. Each connection has its own events."""

import asyncio
import time
from collections.abc import Mapping
from functools import partial

from protocols.dnp3 import application, controls
from protocols.dnp3.application import (
    CLASSES,
    CONFIRM,
    FINAL,
    FIRST,
    UNSOLICITED,
    Function,
    Iin,
    UnknownObject,
)
from protocols.dnp3.controls import Status
from protocols.dnp3.events import EventQueue
from protocols.dnp3.link import Link
from protocols.dnp3.reads import ReadResponse, class_of
from protocols.errors import FrameError
from protocols.telecontrol.reporting import Report
from protocols.telecontrol.station import SELECT_S, Station

CONFIRM_S = 5.0
_CHUNK = 512
_LEAST_EVENTS, _EVENTS_A_POINT = 1000, 8  # of each table's buffer
_TIMES = (50, 1), (50, 3)
_NO_DELAY = bytes([52, 2, 0x07, 1, 0, 0])
_UNANSWERED = Function.DIRECT_OPERATE_NO_ACK, 8, 10, 12, 33  # freezes and authentication too


class Session(Link):
    """The outstations' end of a connection. It hands each request to its unit."""

    def __init__(self, stations: Mapping[int, Station]) -> None:
        super().__init__(_CHUNK, is_master=False)
        self._associations = {
            unit: _Association(self, unit, station) for unit, station in stations.items()
        }

    def opened(self) -> None:
        for association in self._associations.values():
            association.station.listeners.append(association.report)

    def closed(self) -> None:
        for association in self._associations.values():
            association.station.listeners.remove(association.report)
            association.stop_waiting()

    def hears(self, address: int) -> bool:
        return address in self._associations and not self._associations[address].station.silent

    def on_fragment(self, local: int, peer: int, fragment: bytes) -> None:
        whole = len(fragment) >= 2 and fragment[0] & (FIRST | FINAL) == FIRST | FINAL
        if whole and len(fragment) <= application.FRAGMENT_BYTES:
            association = self._associations[local]
            delay_s = association.station.delay_s * (fragment[1] != Function.CONFIRM)
            self.later(delay_s, partial(association.take, peer, fragment))


class _Association:
    """The state between one outstation and one master.

    One response at a time awaits its confirmation. Its events are kept until that has come.
    """

    def __init__(self, link: Link, unit: int, station: Station) -> None:
        self._link, self._unit, self.station, self._master = link, unit, station, 0
        self._queues = [
            EventQueue(table.format, max(_EVENTS_A_POINT * len(table), _LEAST_EVENTS))
            for table in station.static
        ]
        self._unsolicited_classes, self._unsolicited_number = set[int](), 0
        self._sending: ReadResponse | None = None  # awaiting its confirmation
        self._awaited = 0  # the control octet of its confirmation
        self._timer: asyncio.TimerHandle | None = None
        self._deferred: bytes | None = None  # a read that came during an unsolicited response
        self._selected: tuple[bytes, int, float] | None = None  # objects, number, and until when
        self._last: tuple[bytes, bytes] = b"", b""  # the last non-read, and its response

    def report(self, station: Station, report: Report) -> None:
        for queue, changes in zip(self._queues, report.changes, strict=True):
            queue.add(changes)
        self._send_unsolicited()

    def take(self, master: int, request: bytes) -> None:
        function, number = request[1], request[0] & 15
        if master != self._master or function == Function.READ:  # either ends a selection
            self._selected, self._last = None, (b"", b"")
        self._master = master
        if function == Function.CONFIRM:
            if self._sending is not None and request[0] & (UNSOLICITED | 15) == self._awaited:
                self._confirmed(self._sending)
            return
        in_unsolicited = self._sending is not None and self._awaited & UNSOLICITED
        self._deferred = request if in_unsolicited and function == Function.READ else None
        if self._deferred or function >= Function.RESPONSE:
            return
        if not in_unsolicited:
            self.stop_waiting()
        if function == Function.READ:
            self._read(number, request[2:])
        else:
            if request != self._last[0]:  # a repeated one is not carried out again
                objects, errors = self._obey(function, number, request[2:])
                self._last = request, self._fragment(FIRST | FINAL | number, errors, objects)
            if function not in _UNANSWERED:
                self._link.send(self._unit, master, self._last[1])
        self._send_unsolicited()

    def stop_waiting(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._sending = self._timer = None

    def _read(self, number: int, objects: bytes) -> None:
        read = ReadResponse(self.station.static, self._queues)
        try:
            if not self.station.unavailable:
                read.answer(objects)
        except FrameError:
            read.errors = Iin.PARAMETER_ERROR
        self._send_next(read, FIRST | number)

    def _send_next(self, read: ReadResponse, control: int) -> None:
        objects = read.response.fragments.pop(0)
        control |= FINAL * (not read.response.fragments)
        self.stop_waiting()
        if read.taken or read.response.fragments:
            control |= CONFIRM
            self._sending, self._awaited = read, control & (UNSOLICITED | 15)
            self._timer = asyncio.get_running_loop().call_later(CONFIRM_S, self._end_response)
        self._link.send(
            self._unit,
            self._master,
            self._fragment(control, read.errors, objects, read.taken),
        )

    def _confirmed(self, read: ReadResponse) -> None:
        if read.response.fragments:
            self._send_next(read, (self._awaited + 1) & 15)
            return
        for queue, up_to in read.taken.items():
            queue.drop(up_to)
        self._end_response()

    def _end_response(self) -> None:
        self.stop_waiting()
        if (request := self._deferred) is not None:
            self.take(self._master, request)
        self._send_unsolicited()

    def _send_unsolicited(self) -> None:
        """If events of the enabled classes are waiting, and no other response is under way."""
        station = self.station
        if self._sending or not self._unsolicited_classes or station.silent or station.unavailable:
            return
        read = ReadResponse((), self._queues)
        read.fill_one_fragment(self._unsolicited_classes)
        if read.taken:
            self._send_next(read, FIRST | UNSOLICITED | self._unsolicited_number)
            self._unsolicited_number = (self._unsolicited_number + 1) % 16

    def _fragment(
        self,
        control: int,
        errors: Iin,
        objects: bytes,
        taken: Mapping[EventQueue, int] | None = None,
    ) -> bytes:
        station = self.station
        indications = (
            errors | Iin.RESTART * station.restarted | Iin.DEVICE_TROUBLE * station.unavailable
        )
        for queue in self._queues:
            waiting = queue.stop > (taken or {}).get(queue, queue.first)
            indications |= waiting << class_of(queue.format) | Iin.OVERFLOW * queue.overflowed
        function = Function.UNSOLICITED_RESPONSE if control & UNSOLICITED else Function.RESPONSE
        return bytes([control, function]) + int(indications).to_bytes(2, "little") + objects

    def _obey(self, function: int, number: int, data: bytes) -> tuple[bytes, Iin]:
        """The objects of the response, and what was wrong with the request."""
        selected, self._selected = self._selected, None
        try:
            if self.station.unavailable:
                return b"", Iin(0)
            if Function.SELECT <= function <= Function.DIRECT_OPERATE_NO_ACK:
                return self._control(function, number, data, selected), Iin(0)
            if function == Function.WRITE:
                return b"", self._write(data)
            if function in (Function.ENABLE_UNSOLICITED, Function.DISABLE_UNSOLICITED):
                return b"", self._set_unsolicited(function == Function.ENABLE_UNSOLICITED, data)
        except UnknownObject:
            return b"", Iin.OBJECT_UNKNOWN
        except FrameError:
            return b"", Iin.PARAMETER_ERROR
        if function in (Function.DELAY_MEASURE, Function.RECORD_CURRENT_TIME):
            return _NO_DELAY * (function == Function.DELAY_MEASURE), Iin(0)
        return b"", Iin.NO_FUNCTION

    def _control(
        self, function: int, number: int, data: bytes, selected: tuple[bytes, int, float] | None
    ) -> bytes:
        refusal = None
        if function == Function.OPERATE:
            if selected is None or selected[:2] != (data, (number - 1) % 16):
                refusal = Status.NO_SELECT
            elif time.monotonic() > selected[2]:
                refusal = Status.TIMEOUT
        elif function != Function.SELECT and self.station.needs_select:
            refusal = Status.NO_SELECT
        is_select = function == Function.SELECT
        reply, done = controls.echo(data, self.station, self._link.peer, not is_select, refusal)
        if is_select and done:
            self._selected = data, number, time.monotonic() + SELECT_S
        return reply

    def _write(self, data: bytes) -> Iin:
        """The time is taken, though this machine's clock stays as it is."""
        errors = Iin(0)
        for block in application.blocks(data, with_objects=True):
            if block.group == application.INDICATIONS:
                index = application.RESTART_INDEX
                clears = block.span == range(index, index + 1) and not block.objects[0, 0] & 1
                self.station.restarted &= not clears
                errors |= Iin.PARAMETER_ERROR * (not clears)
            elif (block.group, block.variation) not in _TIMES:
                errors |= Iin.OBJECT_UNKNOWN
        return errors

    def _set_unsolicited(self, enable: bool, data: bytes) -> Iin:
        found = [
            (block.group, block.variation) for block in application.blocks(data, with_objects=False)
        ]
        classes = {variation - 1 for group, variation in found if group == CLASSES} & {1, 2, 3}
        enabled = self._unsolicited_classes
        self._unsolicited_classes = enabled | classes if enable else enabled - classes
        return Iin(Iin.OBJECT_UNKNOWN * (len(classes) < len(set(found))))
