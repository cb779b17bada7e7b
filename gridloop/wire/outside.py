"""Fetches one step's readings from equipment that is not simulated."""

import logging
from collections import defaultdict
from contextlib import AsyncExitStack
from functools import partial

import numpy as np

from grid.errors import InputError
from gridloop.wire.polling import phasor_wait_s, within
from gridloop.wire.reception import Reception
from protocols.c37118.client import PmuClient
from protocols.c37118.concentrator import Concentrator
from protocols.c37118.configuration import Configuration
from protocols.c37118.data import Data, positive_sequence
from protocols.modbus import numbers
from protocols.modbus.client import LinkDown, ModbusLink, Refused
from scenarios.plan import OutsideChannel, OutsidePoint, OutsideStream, Plan

logger = logging.getLogger(__name__)


class OutsidePoller:
    def __init__(self, plan: Plan, origin_us: int, period_s: float) -> None:
        self._plan, self._period_s = plan, period_s
        by_device: dict[str, list[OutsidePoint]] = defaultdict(list)
        for point in plan.outside_points:
            by_device[point.device].append(point)
        self._meters = [_ModbusMeter(points) for points in by_device.values()]
        self._concentrator = Concentrator(len(plan.outside_streams), origin_us, period_s)
        self._clients = [
            PmuClient(
                (s.transport, s.host, s.port),
                s.idcode,
                partial(self._concentrator.offer, i),
                3 * period_s + 2,
            )
            for i, s in enumerate(plan.outside_streams)
        ]
        self._warned: set[str] = set()

    async def open(self, stack: AsyncExitStack) -> None:
        for meter in self._meters:
            stack.callback(meter.link.close)
        for client in self._clients:
            await stack.enter_async_context(client)

    async def collect(self, reception: Reception) -> None:
        plan = self._plan
        if self._meters and plan.scans_rtus(reception.step):
            await within(plan.poll_timeout_s(self._period_s), (m.poll() for m in self._meters))
            for meter in self._meters:
                meter.hand_over(reception)
                self._warn_once(reception, meter.name, meter.trouble)
        if self._clients:
            expected = [i for i, client in enumerate(self._clients) if client.connected]
            wait_s = phasor_wait_s(plan.timeout_s, self._period_s)
            frames = await self._concentrator.collect(reception.step, expected, wait_s)
            for stream, client, data in zip(
                plan.outside_streams, self._clients, frames, strict=True
            ):
                _receive(reception, stream, client.configuration, data)
                trouble = (
                    "no valid frame with this step's time came in time; are the clocks in step?"
                )
                self._warn_once(
                    reception, stream.device, trouble if client.connected else "no answer"
                )

    def _warn_once(self, reception: Reception, device: str, trouble: str) -> None:
        if device in reception.gaps and device not in self._warned:
            self._warned.add(device)
            logger.warning("step %d: %s: %s", reception.step, device, trouble)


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


def _receive(
    reception: Reception, stream: OutsideStream, known: Configuration | None, data: Data | None
) -> None:
    for channel in stream.channels:
        configuration = data.configuration if data else known
        places = (
            [_find(stream, configuration, channel, n) for n in channel.names]
            if configuration
            else []
        )
        if data is None or not all(data.readings[station].valid for station, _ in places):
            signals = np.array([channel.meter, channel.meter + 1])
            reception.lack(stream.device, signals, "invalid" if data else "missing")
            continue
        phases = [data.readings[station].phasors[index] for station, index in places]
        value = positive_sequence(*phases) if len(phases) == 3 else phases[0]
        reception.take_phasor(channel.meter, value * channel.scale)


def _find(
    stream: OutsideStream, configuration: Configuration, channel: OutsideChannel, name: str
) -> tuple[int, int]:
    wanted = str(channel.station).lower()
    found = [
        (s, index)
        for s, station in enumerate(configuration.stations)
        if channel.station is None or wanted in (station.name.lower(), str(station.idcode))
        for index, phasor in enumerate(station.phasors)
        if phasor.name.lower() == name.lower()
    ]
    if len(found) != 1:
        known = ", ".join(f"{s.name}/{p.name}" for s in configuration.stations for p in s.phasors)
        cause = f"{len(found)} channels match {name!r}, and one should; it has {known}"
        raise InputError(cause, stream.device)
    return found[0]
