"""Modbus as a transport."""

import socket
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

from grid.arrays import Floats
from gridloop.wire.links import Links
from gridloop.wire.listening import listed_socket
from gridloop.wire.modbus.laid_out import ListedMap, RegisterImage
from gridloop.wire.modbus.outside import OutsidePoller
from gridloop.wire.modbus.point_table import modbus_rows
from gridloop.wire.modbus.polling import RtuPoller, take_numbers
from gridloop.wire.modbus.probing import probe_servers
from gridloop.wire.modbus.register_map import RtuMap
from gridloop.wire.modbus.rtus import ListedRtu, RtuDevice, StampedRtu
from gridloop.wire.reception import Reception
from gridloop.wire.signals import signals_of
from gridloop.wire.transport import Collector, Emulator, Probed, Row, Stage, Transport
from protocols.modbus import control
from protocols.modbus.blocks import Stamp, as_float32
from protocols.modbus.server import Device, ModbusServer
from scenarios.plan import Address, Plan, Timing
from simulator.sample import Sample


class Modbus(Transport):
    """The first address of a user's list shares the first port. Each other has a further one."""

    title = "Modbus"

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        rtus = plan.rtus if plan.rtu_settings.protocol == "modbus" else ()
        self._stamped = [RtuMap(plan, rtu) for rtu in rtus if not rtu.listed]
        self._ports = 1 + max((rtu.port_offset for rtu in self._stamped), default=0)
        self._offsets: dict[Address, int] = {}
        listed = sorted((r for r in rtus if r.listed), key=lambda rtu: rtu.listed[0].line)
        for rtu in listed:
            if (address := rtu.address) not in self._offsets:
                units = [other.listed[0].unit for other in listed if other.address == address]
                shares = not self._offsets and control.UNIT not in units
                self._offsets[address] = 0 if shares else self._ports
                self._ports += not shares
        self._listed = [ListedMap(plan, rtu, self._offsets[rtu.address]) for rtu in listed]

    @property
    def ports(self) -> list[str]:
        return ["tcp"] * self._ports

    @property
    def layout(self) -> object:
        return [(rtu.rtu.number, rtu.points) for rtu in self._stamped] + [
            (rtu.port_offset, rtu.unit, [(p.name, p.field, p.scale, p.offset) for p in rtu.points])
            for rtu in self._listed
        ]

    async def serve(self, stage: Stage, sockets: Sequence[socket.socket]) -> Emulator:
        devices, realtime = list[RtuDevice](), self.plan.timing.realtime
        units: list[dict[int, Device]] = [{control.UNIT: stage.control} for _ in sockets]
        for stamped in self._stamped:
            devices.append(StampedRtu(stamped, stage.plant, realtime))
            units[stamped.port_offset][stamped.unit] = devices[-1]
        by_address: dict[Address, dict[int, Device]] = {address: {} for address in self._offsets}
        for rtu in self._listed:
            devices.append(ListedRtu(rtu, stage.plant, realtime))
            units[rtu.port_offset][rtu.unit] = by_address[rtu.rtu.address][rtu.unit] = devices[-1]
        on_client = stage.attendance.of(self.title)
        servers = [ModbusServer(*pair, on_client) for pair in zip(sockets, units, strict=False)]
        for address, listed_units in by_address.items():
            if sock := listed_socket(address[1], sockets[self._offsets[address]]):
                servers.append(ModbusServer(sock, listed_units, on_client))
        for server in servers:
            await stage.servers.enter_async_context(server)
        return _Rtus(self.plan, devices)

    def simulated(self, host: str, port: int, status: control.Status) -> Collector | None:
        rtus: list[RtuMap | ListedMap] = [
            *(rtu for rtu in self._stamped if rtu.points),
            *self._listed,
        ]
        return RtuPoller(self.plan, rtus, host, port) if rtus else None

    def outside(self, timing: Timing) -> Collector | None:
        return OutsidePoller(self.plan, timing) if self.plan.outside_servers else None

    async def probe(self, expected: Floats) -> list[Probed]:
        return await probe_servers(self.plan, expected)

    def hand_over(self, sample: Sample, reception: Reception) -> None:
        if not (self.plan.scans_rtus(sample.step) and (self._stamped or self._listed)):
            return
        signals, links = signals_of(self.plan, sample), Links(self.plan, realtime=False)
        for rtu in filter(lambda rtu: rtu.points, self._stamped):
            effect = links.effect(sample, rtu.rtu.name)
            if effect.lost:
                reception.mark_gap(rtu.rtu.name, rtu.signals, "missing")
            elif effect.frozen and sample.step:  # at step 0 it has nothing older to show
                reception.mark_gap(rtu.rtu.name, rtu.signals, "stale")
            else:
                numbers = as_float32(signals[rtu.signals] / rtu.scale).astype(float)
                reception.take(rtu.signals, numbers * rtu.scale)
        for listed, image in zip(self._listed, self._images, strict=True):
            effect = links.effect(sample, listed.rtu.name)
            if not (effect.frozen and image.tables):
                image.show(signals)
            if effect.lost:
                reception.mark_gap(listed.rtu.name, listed.signals, "missing")
            else:
                take_numbers(listed, image.numbers(), reception)

    @cached_property
    def _images(self) -> list[RegisterImage]:
        return list(map(RegisterImage, self._listed))

    def rows(self, port: int) -> Iterator[Row]:
        return modbus_rows(self.plan, self._stamped, self._listed, port)


class _Rtus(Emulator):
    def __init__(self, plan: Plan, devices: list[RtuDevice]) -> None:
        self._plan, self._devices, self._links = plan, devices, Links(plan, plan.timing.realtime)

    def prepare(self, sample: Sample, time_us: int) -> Callable[[], None]:
        shows = []
        if self._plan.scans_rtus(sample.step) and self._devices:
            stamp, signals = Stamp(sample.step, time_us), signals_of(self._plan, sample)
            shows = [device.prepare(stamp, signals) for device in self._devices]
        return partial(self._publish, sample, shows)

    def _publish(self, sample: Sample, shows: list[Callable[[], None]]) -> None:
        for device in self._devices:
            device.link_effect = self._links.effect(sample, device.name)
        for show in shows:
            show()
