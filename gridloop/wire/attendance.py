"""Which machines are reading the simulator, and by which protocol."""

import time
from collections.abc import Callable

from store.rows import Rows

_SILENT_S = 15.0  # after which a client counts as gone


class Attendance:
    """Tracks the clients that are polling, for the table `clients`."""

    def __init__(self) -> None:
        self._heard_s: dict[tuple[str, str], float] = {}  # by host and protocol
        self._polling: set[tuple[str, str]] = set()

    def of(self, protocol: str) -> Callable[[str], None]:
        """For a server to call with the host that it has heard from, or sent a frame to."""

        def note(host: str) -> None:
            self._heard_s[host, protocol] = time.monotonic()

        return note

    def take_changes(self) -> list[Rows]:
        """A row for each that has begun to poll, or has fallen silent, since the last call."""
        oldest_s = time.monotonic() - _SILENT_S
        self._heard_s = {key: at_s for key, at_s in self._heard_s.items() if at_s > oldest_s}
        changed, self._polling = self._polling ^ self._heard_s.keys(), set(self._heard_s)
        return [
            Rows(
                "clients",
                {"host": host, "protocol": protocol, "time_s": time.time()}
                | {"polling": int((host, protocol) in self._polling)},
            )
            for host, protocol in changed
        ]
