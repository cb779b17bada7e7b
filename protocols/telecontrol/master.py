"""What a master of either protocol does for its user."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping
from enum import Enum
from typing import Generic, Protocol, TypeVar

from protocols.errors import LinkDown
from protocols.ports import reason_of
from protocols.telecontrol.station import ControlKind
from protocols.telecontrol.tcp import Connection
from protocols.telecontrol.values import Values

_CONNECT_S = 10.0  # IEC 104's t0
_MUTE_TIMEOUTS = 2.5  # so that the third request in a row without a byte closes the connection

Link = TypeVar("Link", bound=Connection)


class Cause(Enum):
    """Why values came."""

    ASKED, CHANGED, CYCLIC = range(3)


class Listener(Protocol):
    """Gets the values of one outstation."""

    def take(self, values: Values, cause: Cause) -> None: ...

    def require_interrogation(self) -> None:
        """Changes may have been missed, so its values are unknown until the next interrogation."""


class Master(ABC, Generic[Link]):
    """The master of the outstations at one address, by unit. Its caller sets the timeouts."""

    def __init__(self, host: str, port: int) -> None:
        self.host, self.port = host, port
        self._listeners: Mapping[int, Listener] = {}
        self.trouble = ""  # why a message could not be read
        self._link: Link | None = None
        self._connecting = asyncio.Lock()

    def set_listeners(self, listeners: Mapping[int, Listener]) -> None:
        """By unit."""
        self._listeners = listeners

    def on_values(self, unit: int, values: Values, cause: Cause) -> None:
        if unit in self._listeners:
            self._listeners[unit].take(values, cause)

    def require_interrogation(self, unit: int | None) -> None:
        """Tells that unit's listener, or with None all of them."""
        for listener_unit, listener in self._listeners.items():
            if unit in (listener_unit, None):
                listener.require_interrogation()

    async def with_timeout(
        self, request: Callable[[], Awaitable[None]], silent_s: float, longest_s: float
    ) -> None:
        """Raises `TimeoutError` once nothing has come for `silent_s`, or after `longest_s`.

        A connection that has been mute for several times `silent_s` is closed, and so made anew.
        """
        link = await self.link()
        task, began_s = asyncio.ensure_future(request()), time.monotonic()
        try:
            while not (await asyncio.wait([task], timeout=silent_s / 5))[0]:
                now_s = time.monotonic()
                if now_s - max(link.heard_s, began_s) > silent_s or now_s - began_s > longest_s:
                    if now_s - link.heard_s > _MUTE_TIMEOUTS * silent_s:
                        link.close("it has fallen silent")
                    raise TimeoutError
            task.result()
        finally:
            task.cancel()

    async def link(self) -> Link:
        async with self._connecting:
            if self._link is None or self._link.close_reason:
                try:
                    async with asyncio.timeout(_CONNECT_S):
                        connect = asyncio.get_running_loop().create_connection
                        _, self._link = await connect(self._new_link, self.host, self.port)
                except (OSError, UnicodeError) as error:
                    raise LinkDown(f"cannot connect: {reason_of(error)}") from None
                self._link.on_close = lambda: self.require_interrogation(None)
            return self._link

    def close(self, reason: str = "the master has closed it") -> None:
        if self._link is not None:
            self._link.close(reason)

    @abstractmethod
    def _new_link(self) -> Link: ...

    @abstractmethod
    async def interrogate(self, unit: int, events: bool = True) -> None:
        """Returns when all its present values have come. Its `events` may be left waiting."""

    @abstractmethod
    async def catch_up(self, unit: int, counter: bool) -> None:
        """Returns when all its changes so far have come, and if asked for, its counter."""

    @abstractmethod
    async def operate(self, unit: int, kind: ControlKind, address: int, value: float) -> None:
        """Selects it, and then operates it."""
