"""Fetches one step's phasors from PMUs that are not simulated."""

from contextlib import AsyncExitStack
from functools import partial

import numpy as np

from grid.errors import InputError
from gridloop.wire.c37118.receiving import phasor_wait_s
from gridloop.wire.reception import Reception
from gridloop.wire.transport import Collector
from gridloop.wire.troubles import Troubles
from protocols.c37118.client import PmuClient
from protocols.c37118.concentrator import Concentrator
from protocols.c37118.configuration import Configuration
from protocols.c37118.data import Data, positive_sequence
from protocols.modbus.control import Status
from scenarios.plan import OutsideChannel, OutsideStream, Plan


class OutsideReceiver(Collector):
    def __init__(self, plan: Plan, origin_us: int, period_s: float) -> None:
        self._plan, self._troubles = plan, Troubles()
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

    async def open(self, stack: AsyncExitStack) -> None:
        for client in self._clients:
            await stack.enter_async_context(client)

    async def collect(self, reception: Reception, status: Status) -> None:
        expected = [i for i, client in enumerate(self._clients) if client.connected]
        wait_s = phasor_wait_s(self._plan.timeout_s, status.period_s)
        frames = await self._concentrator.collect(reception.step, expected, wait_s)
        streams = self._plan.outside_streams
        for stream, client, data in zip(streams, self._clients, frames, strict=True):
            _receive(reception, stream, client.configuration, data)
            late = "no valid frame with this step's time came in time; are the clocks in step?"
            self._troubles.report(
                reception, stream.device, late if client.connected else "no answer"
            )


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
