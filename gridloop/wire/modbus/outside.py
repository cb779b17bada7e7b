"""Fetches one step's readings from Modbus equipment that is not simulated."""

from collections import defaultdict
from contextlib import AsyncExitStack

import numpy as np

from gridloop.wire.reception import Reception
from gridloop.wire.tasks import within
from gridloop.wire.transport import Collector
from gridloop.wire.troubles import Troubles
from protocols.modbus import numbers
from protocols.modbus.client import LinkDown, ModbusLink, Refused
from protocols.modbus.control import Status
from scenarios.plan import OutsidePoint, Plan


class OutsidePoller(Collector):
    def __init__(self, plan: Plan, period_s: float) -> None:
        self._plan, self._timeout_s = plan, plan.poll_timeout_s(period_s)
        by_device: dict[str, list[OutsidePoint]] = defaultdict(list)
        for point in plan.outside_points:
            by_device[point.device].append(point)
        self._meters = [_ModbusMeter(points) for points in by_device.values()]
        self._troubles = Troubles()

    async def open(self, stack: AsyncExitStack) -> None:
        for meter in self._meters:
            stack.callback(meter.link.close)

    async def collect(self, reception: Reception, status: Status) -> None:
        if self._plan.scans_rtus(reception.step):
            await within(self._timeout_s, (meter.poll() for meter in self._meters))
            for meter in self._meters:
                meter.hand_over(reception)
                self._troubles.report(reception, meter.name, meter.trouble)


class _ModbusMeter:
    def __init__(self, points: list[OutsidePoint]) -> None:
        self.name, self.link = (
            points[0].device,
            ModbusLink(points[0].host, points[0].port, points[0].unit),
        )
        self._points, self.trouble = points, ""
        self._reads = [
            (function, read, [p for p in own if _span(p)[0] in read and _span(p)[-1] in read])
            for function in (3, 4)
            for own in [[point for point in points if point.function == function]]
            for read in numbers.merge_reads(list(map(_span, own)))
        ]
        self._values: dict[int, float] = {}

    async def poll(self) -> None:
        self.trouble = "no answer in time"
        for function, read, points in self._reads:
            try:
                data = await self.link.read(function, read.start, len(read))
            except Refused as error:
                self.trouble = f"{error} for function {function} at address {read.start}"
                continue
            except LinkDown as error:
                self.trouble = str(error)
                return
            for point in points:
                own = data[2 * (point.address - read.start) :][: 2 * numbers.width(point.format)]
                number = numbers.decode(own, point.format, point.order)
                self._values[point.meter] = number * point.scale + point.offset

    def hand_over(self, reception: Reception) -> None:
        values, self._values = self._values, {}
        reception.take(np.array(list(values), int), np.array(list(values.values())))
        if lacking := [point.meter for point in self._points if point.meter not in values]:
            reception.lack(self.name, np.array(lacking), "missing")


def _span(point: OutsidePoint) -> range:
    return range(point.address, point.address + numbers.width(point.format))
