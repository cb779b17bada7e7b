"""A controlling station."""

import asyncio
from collections.abc import Callable, Hashable
from itertools import groupby

from protocols.errors import LinkDown, Refused
from protocols.iec104 import asdu as codec
from protocols.iec104.asdu import Asdu, Cot, Type
from protocols.iec104.link import Link, U, Windows
from protocols.telecontrol.master import Cause, Master
from protocols.telecontrol.station import ControlKind

_CHUNK = 16_384
_REFUSALS: dict[int, str] = {
    Cot.UNKNOWN_TYPE: "it does not know that type of request",
    Cot.UNKNOWN_CAUSE: "it does not know that cause of transmission",
    Cot.UNKNOWN_COMMON_ADDRESS: "it has no such common address",
    Cot.UNKNOWN_OBJECT_ADDRESS: "it has no such object address",
}


class _Client(Link):
    """The master's end of a connection. It matches replies with their requests."""

    def __init__(self, master: "Iec104Master", windows: Windows) -> None:
        super().__init__(_CHUNK, windows)
        self._master = master
        # By what is awaited: a function, or the `_key` of an ASDU. With the cause that ends it.
        self._awaited: dict[Hashable, list[tuple[int, asyncio.Future[None]]]] = {}

    async def ask(self, key: Hashable, ending: int, send: Callable[[], None]) -> None:
        if self.close_reason:
            raise LinkDown(self.close_reason)
        entry = ending, asyncio.get_running_loop().create_future()
        self._awaited.setdefault(key, []).append(entry)
        try:
            send()
            await entry[1]
        finally:
            self._awaited[key].remove(entry)

    def _settle(self, key: Hashable, cause: int, failure: Exception | None = None) -> None:
        for ending, future in self._awaited.get(key, ()):
            if failure is not None and not future.done():
                future.set_exception(failure)
            elif cause == ending and not future.done():
                future.set_result(None)

    def opened(self) -> None:
        super().opened()
        self.send_function(U.STARTDT_ACT)

    def closed(self) -> None:
        super().closed()
        for key in self._awaited:
            self._settle(key, 0, LinkDown(self.close_reason))

    def on_function(self, function: U) -> None:
        self.started |= function == U.STARTDT_CON
        self._settle(function, 0)

    def on_asdus(self, asdus: list[bytes]) -> None:
        """What is marked as a test is passed over, as are types that carry no point of ours."""
        real = (asdu for asdu in map(Asdu.decode, asdus) if not asdu.test)
        for (_, cause, unit, negative), alike in groupby(
            real, lambda a: (a.type, a.cause, a.unit, a.negative)
        ):
            if (group := list(alike))[0].is_monitored:
                if not negative:
                    self._master.on_values(unit, codec.decode_values(group), _cause_of(cause))
            elif group[0].type == Type.END_OF_INITIALISATION:
                self._master.require_interrogation(unit)
            elif negative or cause in _REFUSALS:
                words = _REFUSALS.get(cause, "it has refused")
                self._settle(_key(group[0]), cause, Refused(words))
            else:
                for reply in group:
                    self._settle(_key(reply), cause)


def _key(asdu: Asdu) -> Hashable:
    """A reply repeats an interrogation's group, and a command's address and select bit."""
    qualifier = int.from_bytes(asdu.body[-1:])
    if asdu.type == Type.INTERROGATION:
        return asdu.type, asdu.unit, qualifier
    return asdu.type, asdu.unit, asdu.address, qualifier & codec.SELECT


def _cause_of(cause: int) -> Cause:
    """A background scan may repeat an old value, as an interrogation may."""
    if cause in (Cot.REQUEST, Cot.BACKGROUND):
        return Cause.ASKED
    if codec.STATION_INTERROGATION <= cause <= codec.LAST_GROUP:
        return Cause.ASKED
    return Cause.CYCLIC if cause == Cot.CYCLIC else Cause.CHANGED


class Iec104Master(Master[_Client]):
    """The master of the IEC 104 stations at one address."""

    def __init__(self, host: str, port: int, windows: Windows) -> None:
        super().__init__(host, port)
        self._windows = windows

    def _new_link(self) -> _Client:
        return _Client(self, self._windows)

    async def interrogate(self, unit: int, events: bool = True) -> None:
        await self._interrogate(unit, codec.STATION_INTERROGATION)

    async def _interrogate(self, unit: int, group: int) -> None:
        request = Asdu.of(Type.INTERROGATION, Cot.ACTIVATION, unit, 0, bytes([group]))
        await self._request(request, Cot.TERMINATION)

    async def catch_up(self, unit: int, counter: bool) -> None:
        """Changes come unasked, so a test frame's answer shows that none is on its way."""
        if counter:
            await self._interrogate(unit, codec.FIRST_GROUP)
        else:
            link = await self.link()
            await link.ask(U.TESTFR_CON, 0, lambda: link.send_function(U.TESTFR_ACT))

    async def operate(self, unit: int, kind: ControlKind, address: int, value: float) -> None:
        for select in (True, False):
            await self._request(
                codec.encode_command(unit, address, kind, value, select), Cot.CONFIRMATION
            )

    async def _request(self, request: Asdu, ending: Cot) -> None:
        link = await self.link()
        await link.ask(_key(request), ending, lambda: link.send([request.encode()]))


def commanding_master(host: str, port: int, address: int) -> Iec104Master:
    """For single controls. An IEC 104 master has no `address`."""
    return Iec104Master(host, port, Windows())
