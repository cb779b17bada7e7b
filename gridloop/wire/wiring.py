"""The protocols, and the ports that each has in a run."""

import socket
import zlib
from collections.abc import Iterator, Sequence
from functools import cached_property

from gridloop.wire.c37118.transport import C37118
from gridloop.wire.modbus.transport import Modbus
from gridloop.wire.probing import expected_signals
from gridloop.wire.telecontrol.dnp3 import Dnp3
from gridloop.wire.telecontrol.iec104 import Iec104
from gridloop.wire.transport import Collector, Emulator, Probed, Row, Stage, Transport
from protocols.modbus.control import Status
from scenarios.plan import Plan, Timing

# In the order of their ports. Modbus is first, since the run's own unit is on the first port.
TRANSPORTS: dict[str, type[Transport]] = {
    "modbus": Modbus,
    "c37118": C37118,
    "iec104": Iec104,
    "dnp3": Dnp3,
}


class Wiring:
    """A plan's transports and their ports. Both sides derive the same one."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.transports = {name: kind(plan) for name, kind in TRANSPORTS.items()}
        self.ports: list[str] = []
        self._first: dict[Transport, int] = {}
        for transport in self.transports.values():
            self._first[transport] = len(self.ports)
            self.ports += transport.ports

    @cached_property
    def fingerprint(self) -> int:
        """Differs when the two sides would read a register or a channel differently."""
        meters = [(m.kind, m.place) for m in self.plan.meters[: self.plan.n_simulated]]
        first, *others = (
            transport.layout for transport in self._first if transport.layout is not None
        )
        return zlib.crc32(repr((first, meters, *others, self.plan.scan_every)).encode())

    @property
    def counts_from_second(self) -> bool:
        return any(transport.counts_from_second for transport in self._first)

    async def serve(self, stage: Stage, sockets: Sequence[socket.socket]) -> list[Emulator]:
        return [
            await transport.serve(stage, sockets[first : first + len(transport.ports)])
            for transport, first in self._first.items()
        ]

    def simulated(self, host: str, port: int, status: Status) -> list[Collector]:
        found = (
            transport.simulated(host, port + first, status)
            for transport, first in self._first.items()
        )
        return list(filter(None, found))

    def outside(self, timing: Timing) -> list[Collector]:
        return list(filter(None, (transport.outside(timing) for transport in self._first)))

    async def probe(self) -> list[Probed]:
        expected = expected_signals(self.plan)
        return [row for transport in self._first for row in await transport.probe(expected)]

    def ports_of(self, protocol: str, port: int) -> range:
        """`port` is the run's first."""
        transport = self.transports[protocol]
        return range(first := port + self._first[transport], first + len(transport.ports))

    def rows(self, protocol: str, port: int) -> Iterator[Row]:
        return self.transports[protocol].rows(self.ports_of(protocol, port).start)
