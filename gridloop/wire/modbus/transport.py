"""Modbus as a transport."""

import socket
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from gridloop.wire.links import Links
from gridloop.wire.modbus.outside import OutsidePoller
from gridloop.wire.modbus.point_table import modbus_rows
from gridloop.wire.modbus.polling import RtuPoller
from gridloop.wire.modbus.register_map import RtuMap
from gridloop.wire.modbus.rtus import RtuDevice
from gridloop.wire.reception import Reception
from gridloop.wire.signals import signals_of
from gridloop.wire.transport import Collector, Emulator, Row, Stage, Transport
from protocols.modbus import control
from protocols.modbus.blocks import Stamp, as_float32
from protocols.modbus.server import Device, ModbusServer
from scenarios.plan import Plan
from simulator.sample import Sample


class Modbus(Transport):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._rtus = [RtuMap(plan, rtu) for rtu in plan.rtus]
        self._reporting = [rtu for rtu in self._rtus if rtu.points]

    @property
    def ports(self) -> list[str]:
        return ["tcp"] * (1 + max((rtu.port_offset for rtu in self._rtus), default=0))

    @property
    def layout(self) -> object:
        return [(rtu.rtu.number, rtu.points) for rtu in self._rtus]

    async def serve(self, stage: Stage, sockets: Sequence[socket.socket]) -> Emulator:
        devices = [RtuDevice(rtu, stage.plant, self.plan.timing.realtime) for rtu in self._rtus]
        units: list[dict[int, Device]] = [{control.UNIT: stage.control} for _ in sockets]
        for device in devices:
            units[device.layout.port_offset][device.layout.unit] = device
        for sock, own in zip(sockets, units, strict=True):
            await stage.servers.enter_async_context(ModbusServer(sock, own))
        return _Rtus(self.plan, devices)

    def simulated(self, host: str, port: int, status: control.Status) -> Collector | None:
        return RtuPoller(self.plan, self._reporting, host, port) if self._reporting else None

    def outside(self, status: control.Status) -> Collector | None:
        return OutsidePoller(self.plan, status.period_s) if self.plan.outside_points else None

    def hand_over(self, sample: Sample, reception: Reception) -> None:
        if not self.plan.scans_rtus(sample.step):
            return
        signals, links = signals_of(self.plan, sample), Links(self.plan, realtime=False)
        for rtu in self._reporting:
            passage = links.passage(sample, rtu.rtu.name)
            if passage.lost:
                reception.lack(rtu.rtu.name, rtu.signals, "missing")
            elif passage.frozen and sample.step:  # at step 0 it has nothing older to show
                reception.lack(rtu.rtu.name, rtu.signals, "stale")
            else:
                numbers = as_float32(signals[rtu.signals] / rtu.scale).astype(float)
                reception.take(rtu.signals, numbers * rtu.scale)

    def rows(self, port: int) -> Iterator[Row]:
        return modbus_rows(self.plan, self._rtus, port)


class _Rtus(Emulator):
    def __init__(self, plan: Plan, devices: list[RtuDevice]) -> None:
        self._plan, self._devices, self._links = plan, devices, Links(plan, plan.timing.realtime)

    def prepare(self, sample: Sample, time_us: int) -> Callable[[], None]:
        return partial(self._publish, sample, Stamp(sample.step, time_us))

    def _publish(self, sample: Sample, stamp: Stamp) -> None:
        signals = signals_of(self._plan, sample) if self._plan.scans_rtus(sample.step) else None
        for device in self._devices:
            device.passage = self._links.passage(sample, device.layout.rtu.name)
            if signals is not None:
                device.show(stamp, signals)
