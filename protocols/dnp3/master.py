"""A master. It confirms whatever asks for that."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Collection
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass, field

from protocols.dnp3 import application, controls, objects
from protocols.dnp3.application import (
    CLASSES,
    CONFIRM,
    FINAL,
    FIRST,
    UNSOLICITED,
    Function,
    Iin,
    every_point,
)
from protocols.dnp3.controls import Status
from protocols.dnp3.link import Link
from protocols.errors import FrameError, LinkDown, Refused
from protocols.telecontrol.master import Cause, Master
from protocols.telecontrol.station import ControlKind
from protocols.telecontrol.values import NO_TIME

_CHUNK = 16_384  # bytes of one read from the socket
_TURN_S = 1.0  # of silence, after which a unit no longer holds up the others
_EVENTS = b"".join(every_point(CLASSES, variation) for variation in (2, 3, 4))
_COUNTER = every_point(*objects.GROUPS["counter"][0])
_CLEAR_RESTART = bytes([application.INDICATIONS, 1, 0, *[application.RESTART_INDEX] * 2, 0])
_ERRORS = {
    Iin.NO_FUNCTION: "it does not know that function",
    Iin.OBJECT_UNKNOWN: "it does not know that object",
    Iin.PARAMETER_ERROR: "it finds fault with the request",
}
_MORE_EVENTS, _MOST_POLLS = Iin.CLASS_1 | Iin.CLASS_2 | Iin.CLASS_3, 10


@dataclass
class _Pending:
    """A request whose response is not yet complete."""

    number: int  # of the next fragment
    done: asyncio.Future[tuple[Iin, bytes]]
    indications: Iin = field(default=Iin(0))
    begun: bool = False


class _Client(Link):
    """The master's end of a connection."""

    def __init__(self, master: "Dnp3Master", address: int) -> None:
        super().__init__(_CHUNK, is_master=True)
        self._master, self._address = master, address
        self._pending: dict[int, _Pending] = {}  # by unit, as are the next two
        self._numbers: dict[int, int] = {}
        self._last_unsolicited: dict[int, bytes] = {}

    async def ask(self, unit: int, function: Function, data: bytes) -> tuple[Iin, bytes]:
        """The indications of all the response's fragments, and the objects of its last."""
        if self.close_reason:
            raise LinkDown(self.close_reason)
        number = self._numbers[unit] = (self._numbers.get(unit, -1) + 1) % 16
        pending = self._pending[unit] = _Pending(number, asyncio.get_running_loop().create_future())
        self.send(self._address, unit, bytes([FIRST | FINAL | number, function]) + data)
        return await pending.done

    def closed(self) -> None:
        for pending in self._pending.values():
            if not pending.done.done():
                pending.done.set_exception(LinkDown(self.close_reason))

    def hears(self, address: int) -> bool:
        return address == self._address

    def on_fragment(self, local: int, unit: int, fragment: bytes) -> None:
        if len(fragment) < application.RESPONSE_HEADER_BYTES:
            return
        control, indications = fragment[0], Iin(int.from_bytes(fragment[2:4], "little"))
        if fragment[1] == Function.UNSOLICITED_RESPONSE:
            if unit in self._numbers and self._last_unsolicited.get(unit) != fragment:
                self._last_unsolicited[unit] = fragment
                self._take_objects(unit, fragment[4:])
                if indications & (Iin.RESTART | Iin.OVERFLOW):
                    self._master.require_interrogation(unit)
        elif fragment[1] != Function.RESPONSE or not self._take_response(
            unit, control, indications, fragment[4:]
        ):
            return
        if control & CONFIRM:
            confirmation = FIRST | FINAL | control & (UNSOLICITED | 15), Function.CONFIRM
            self.send(local, unit, bytes(confirmation))

    def _take_response(self, unit: int, control: int, indications: Iin, data: bytes) -> bool:
        """Not one to an earlier request, nor one out of its order."""
        pending = self._pending.get(unit)
        if pending is None or pending.done.done() or control & 15 != pending.number:
            return False
        if bool(control & FIRST) == pending.begun:
            return False
        self._take_objects(unit, data)
        self._numbers[unit], pending.number = pending.number, (pending.number + 1) % 16
        pending.begun, pending.indications = True, pending.indications & ~_MORE_EVENTS | indications
        if control & FINAL:
            pending.done.set_result((pending.indications, data))
        return True

    def _take_objects(self, unit: int, data: bytes) -> None:
        common_ms = NO_TIME
        try:
            for block in application.blocks(data, with_objects=True):
                if (key := (block.group, block.variation)) in objects.VARIATIONS and block.count:
                    values = objects.decode(key, block.addresses, block.objects, common_ms)
                    is_event = block.group in objects.EVENT_GROUPS
                    self._master.on_values(unit, values, Cause.CHANGED if is_event else Cause.ASKED)
                elif block.group == objects.COMMON_TIME and block.count:
                    common_ms = int.from_bytes(block.objects[-1].tobytes(), "little")
        except FrameError as error:  # what it has after that place is lost
            self._master.trouble = str(error)
            self._master.require_interrogation(unit)


class Dnp3Master(Master[_Client]):
    """The master of the DNP3 outstations at one address.

    Many send integers unless they are asked for floats, so `floats` gives the format to ask each
    unit for. The units in `unsolicited` have such responses enabled after each interrogation.
    """

    def __init__(
        self,
        host: str,
        port: int,
        address: int,
        floats: dict[int, str] | None = None,
        unsolicited: Collection[int] = (),
    ) -> None:
        super().__init__(host, port)
        self._address, self._floats, self._unsolicited = address, floats or {}, unsolicited
        self._turns: dict[int, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._line, self._silent = asyncio.Lock(), set[int]()
        self._without_float_events: set[int] = set()

    def _new_link(self) -> _Client:
        return _Client(self, self._address)

    async def interrogate(self, unit: int, events: bool = True) -> None:
        async with self._turns[unit]:
            if await self._read(unit, _EVENTS * events + every_point(CLASSES, 1)) & Iin.RESTART:
                await self._ask(unit, Function.WRITE, _CLEAR_RESTART)
            if unit in self._floats:
                with suppress(Refused):  # its integers will show that it has none
                    await self._read(unit, every_point(*objects.GROUPS[self._floats[unit]][0]))
            if unit in self._unsolicited:
                await self._ask(unit, Function.ENABLE_UNSOLICITED, _EVENTS)

    async def catch_up(self, unit: int, counter: bool) -> None:
        request = _EVENTS + _COUNTER * counter
        async with self._turns[unit]:
            for _ in range(_MOST_POLLS):
                indications = await self._read_events(unit, request)
                if indications & (Iin.RESTART | Iin.OVERFLOW):
                    self.require_interrogation(unit)
                if not indications & _MORE_EVENTS:
                    return

    async def operate(self, unit: int, kind: ControlKind, address: int, value: float) -> None:
        request = controls.request(kind, address, value)
        async with self._turns[unit]:
            for function in (Function.SELECT, Function.OPERATE):
                indications, reply = await self._ask(unit, function, request)
                if reply[:-1] != request[:-1]:
                    raise Refused(_refusal(indications) or "it has not repeated the control")
                if status := reply[-1]:
                    known = status in list(Status)
                    words = Status(status).name.lower().replace("_", " ") if known else status
                    raise Refused(f"it answers with the status {words}")

    async def _read_events(self, unit: int, request: bytes) -> Iin:
        """As floats, unless it has once refused that."""
        if unit in self._floats and unit not in self._without_float_events:
            floats = every_point(*objects.GROUPS[self._floats[unit]][1])
            try:
                return await self._read(unit, floats + request)
            except Refused:
                self._without_float_events.add(unit)
        return await self._read(unit, request)

    async def _read(self, unit: int, request: bytes) -> Iin:
        """A response with objects is taken, whatever else it has to say.

        Device trouble has no fixed meaning, so it is a refusal only where values are withheld.
        """
        indications, data = await self._ask(unit, Function.READ, request)
        wants_values = every_point(CLASSES, 1) in request or request.endswith(_COUNTER)
        if not data and (
            words := _refusal(indications & ~(Iin.DEVICE_TROUBLE * (not wants_values)))
        ):
            raise Refused(words)
        if data and indications & Iin.DEVICE_TROUBLE:
            self.trouble = f"unit {unit} reports trouble with the device"
        return indications

    async def _ask(self, unit: int, function: Function, data: bytes) -> tuple[Iin, bytes]:
        """Units may share a serial line, so they take turns. One that is silent loses its turn."""
        link = await self.link()
        if len(self._listeners) < 2:
            return await link.ask(unit, function, data)
        with ExitStack() as stack:
            async with nullcontext() if unit in self._silent else self._line:
                reply = asyncio.ensure_future(link.ask(unit, function, data))
                stack.callback(reply.cancel)
                while not (await asyncio.wait([reply], timeout=_TURN_S))[0]:
                    if time.monotonic() - link.heard_s >= _TURN_S:
                        self._silent.add(unit)
                        break
            found = await reply
        self._silent.discard(unit)
        return found


def commanding_master(host: str, port: int, address: int) -> Dnp3Master:
    """For single controls, sent from that link address."""
    return Dnp3Master(host, port, address)


def _refusal(indications: Iin) -> str:
    troubled = {Iin.DEVICE_TROUBLE: "it reports trouble with the device"}
    return next((words for bit, words in (_ERRORS | troubled).items() if indications & bit), "")
