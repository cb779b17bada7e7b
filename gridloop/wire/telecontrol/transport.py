"""What the two protocols do alike as transports."""

import socket
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AsyncExitStack
from functools import cached_property, partial
from typing import ClassVar

from grid.arrays import Floats
from grid.errors import InputError
from grid.readers.sheet import as_text
from gridloop.wire.links import Links
from gridloop.wire.listening import listed_socket
from gridloop.wire.reception import Reception
from gridloop.wire.signals import POINT_COLUMNS, Setpoint, signals_of, value_unit
from gridloop.wire.telecontrol.emulating import EmulatedRtu, Rtus, Scanner
from gridloop.wire.telecontrol.layout import AddressRanges, RtuLayout
from gridloop.wire.telecontrol.outside import OutsideCollector, Outstation, outstations_at
from gridloop.wire.telecontrol.probing import probed
from gridloop.wire.telecontrol.simulated import RtuCollector, StampedImage
from gridloop.wire.transport import Collector, Emulator, Probed, Row, Stage, Transport
from protocols.modbus.control import Status
from protocols.telecontrol.master import Cause, Master
from protocols.telecontrol.reporting import ANALOG_FORMATS
from protocols.telecontrol.station import Station
from protocols.telecontrol.tcp import Connection, Server
from scenarios.plan import OutsideOutstations, Plan, Timing
from simulator.sample import Sample

MOST_POINTS = 65_535  # of one RTU
_PROBE_S = 20.0


class Telecontrol(Transport):
    """A transport with typed points and reporting by exception.

    Each RTU has a port. Those that a user's list has at one address share theirs.
    """

    protocol: str
    addresses: AddressRanges
    types: ClassVar[Mapping[str, int]]  # by format and by kind of control, as `points` prints them
    cyclic_every = 0  # scans
    pushes = False  # whether its readings come unasked

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._by_port: dict[tuple[str, int] | int, list[RtuLayout]] = {}
        for rtu in plan.rtus if plan.rtu_settings.protocol == self.protocol else ():
            layout = RtuLayout(plan, rtu, self.addresses)
            if (count := len(layout.served.points)) > MOST_POINTS:
                cause = f"RTU {rtu.number} has {count} points and can hold {MOST_POINTS}"
                raise InputError(f"{cause}; use more RTUs", plan.name, "rtus.group")
            self._by_port.setdefault(rtu.address if rtu.listed else rtu.number, []).append(layout)
        self._layouts = [layout for layouts in self._by_port.values() for layout in layouts]

    @abstractmethod
    def session(self, stations: Mapping[int, Station]) -> Connection:
        """For one client of an emulated RTU."""

    @abstractmethod
    def master(self, host: str, port: int, outside: OutsideOutstations | None) -> Master: ...

    @property
    def ports(self) -> list[str]:
        return ["tcp"] * len(self._by_port)

    @property
    def layout(self) -> object:
        points = [
            (layout.unit, layout.read.points, layout.read.deadbands.tolist())
            for layout in self._layouts
        ]
        return (self.protocol, self.cyclic_every, points) if points else None

    async def serve(self, stage: Stage, sockets: Sequence[socket.socket]) -> Emulator:
        servers = []
        for sock, (key, layouts) in zip(sockets, self._by_port.items(), strict=True):
            rtus = [
                EmulatedRtu(self.plan, self._scanner(layout), stage.plant) for layout in layouts
            ]
            session = partial(self.session, {rtu.scanner.layout.unit: rtu.station for rtu in rtus})
            further = None if isinstance(key, int) else listed_socket(key[1], sock)
            for listener in filter(None, (sock, further)):
                server = Server(listener, session, stage.attendance.of(self.title))
                servers.append((await stage.servers.enter_async_context(server), rtus))
        return Rtus(self.plan, servers)

    def _scanner(self, layout: RtuLayout) -> Scanner:
        return Scanner(self.plan, layout, self.cyclic_every)

    def simulated(self, host: str, port: int, status: Status) -> Collector | None:
        lines = [
            (self.master(host, rtu_port, None), images)
            for rtu_port, layouts in enumerate(self._by_port.values(), port)
            if (
                images := [
                    StampedImage(layout, self.protocol) for layout in layouts if layout.read.points
                ]
            )
        ]
        return RtuCollector(self.plan, lines, self.pushes) if lines else None

    def _outside_lines(self) -> list[tuple[Master, list[Outstation]]]:
        return [
            (self.master(server.host, server.port, server), outstations_at(self.plan, server))
            for server in self.plan.outside_outstations
            if server.device.protocol == self.protocol
        ]

    def outside(self, timing: Timing) -> Collector | None:
        return (
            OutsideCollector(self.plan, timing, lines) if (lines := self._outside_lines()) else None
        )

    async def probe(self, expected: Floats) -> list[Probed]:
        if not (lines := self._outside_lines()):
            return []
        async with AsyncExitStack() as stack:
            await OutsideCollector(self.plan, self.plan.timing, lines).open(stack, _PROBE_S)
        return [
            row
            for _, outstations in lines
            for outstation in outstations
            for row in probed(self.plan, outstation, expected)
        ]

    def hand_over(self, sample: Sample, reception: Reception) -> None:
        """As the master has it: all values where it must ask, and otherwise what is reported."""
        if not (self._layouts and self.plan.scans_rtus(sample.step)):
            return
        signals, links = signals_of(self.plan, sample), Links(self.plan, realtime=False)
        for scanner, image in self._in_memory:
            effect = links.effect(sample, image.name)
            if (report := scanner.scan(sample.step, signals, sample.step, effect)) is None:
                reception.mark_gap(
                    image.name, image.points.signals, "missing" if effect.lost else "stale"
                )
                continue
            for static, changes in zip(report.static, report.changes, strict=True):
                cyclic = report.cyclic and static.format in ANALOG_FORMATS
                image.take(*((static, Cause.CYCLIC) if cyclic else (changes, Cause.CHANGED)))
            if not (image.is_complete and image.reports_changes(self.pushes)):
                for static in report.static:
                    image.take(static, Cause.ASKED)
            image.is_interrogated = True
            image.hand_over(reception)

    @cached_property
    def _in_memory(self) -> list[tuple[Scanner, StampedImage]]:
        return [
            (self._scanner(layout), StampedImage(layout, self.protocol))
            for layout in self._layouts
            if layout.read.points
        ]

    def rows(self, port: int) -> Iterator[Row]:
        yield *POINT_COLUMNS, "deadband"
        for rtu_port, layouts in enumerate(self._by_port.values(), port):
            for layout in layouts:
                for unit_and_place, rest in self._rows_of(layout):
                    yield layout.unit, *unit_and_place, rtu_port, *rest

    def _rows_of(self, layout: RtuLayout) -> Iterator[tuple[Row, Row]]:
        """The columns before the port, and those after it."""
        served, types, step = layout.served, self.types, layout.step_address
        for point, deadband in zip(served.points, served.deadbands.tolist(), strict=True):
            width = deadband / abs(point.scale) if deadband > 0 else ""
            yield (
                (
                    types[point.format],
                    point.address,
                    as_text(point.name),
                    point.scale,
                    point.offset,
                ),
                (point.format, point.unit, value_unit(self.plan, point.signal), step, "", width),
            )
        yield (types["counter"], step, "step", 1.0, 0), ("counter", "", "", "", "", "")
        for control in layout.controls:
            scale, unit, format = 1.0, "", "command"
            if isinstance(control.target, Setpoint):
                (scale, unit), format = control.target.scale_and_unit(self.plan), "float32"
            yield (
                (types[f"{control.kind} control"], control.address, control.name, scale, 0),
                (format, unit, "pu", "", "", ""),
            )
