"""C37.118 as a transport."""

import asyncio
import logging
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import cached_property, partial

from grid.arrays import Floats
from grid.errors import InputError
from gridloop.wire.c37118.outside import OutsideReceiver
from gridloop.wire.c37118.phasor_map import Transmitter, stream_configuration
from gridloop.wire.c37118.probing import probe_streams
from gridloop.wire.c37118.receiving import SimulatedReceiver
from gridloop.wire.links import LinkEffect
from gridloop.wire.reception import Reception
from gridloop.wire.transport import Collector, Emulator, Probed, Row, Stage, Transport
from protocols.c37118.server import PmuServer, SpontaneousSender
from protocols.modbus.control import Status
from protocols.ports import reason_of
from scenarios.frame_rates import data_rate
from scenarios.plan import Timing
from simulator.sample import Sample

logger = logging.getLogger(__name__)

_HEADER = (
    *("transport", "port", "idcode", "station", "channel"),
    *("magnitude_meter", "angle_meter", "scale"),
)


class C37118(Transport):
    """Each emulated stream has a port."""

    title = "C37.118"

    @property
    def counts_from_second(self) -> bool:
        return bool(self.plan.streams or self.plan.outside_streams)

    @property
    def ports(self) -> list[str]:
        return [stream.rule.transport for stream in self.plan.streams]

    @property
    def layout(self) -> object:
        return [(s.rule.transport, [pmu.bus for pmu in s.pmus]) for s in self.plan.streams]

    async def serve(self, stage: Stage, sockets: Sequence[socket.socket]) -> Emulator:
        streams, realtime = [], self.plan.timing.realtime
        for sock, stream in zip(sockets, self.plan.streams, strict=True):
            transmitter = Transmitter(self.plan, stream, realtime)
            header = f"gridloop emulated PMU stream {stream.number}"
            configuration = transmitter.codec.configuration
            on_client = stage.attendance.of(self.title)
            server = PmuServer(sock, configuration, header, not realtime, on_client)
            streams.append((transmitter, await stage.servers.enter_async_context(server)))
            for host, port in stream.send_to:
                try:
                    sender = SpontaneousSender(host, port, configuration)
                except (OSError, UnicodeError) as error:
                    cause = f"cannot send to {host}: {reason_of(error)}"
                    raise InputError(cause, self.plan.name, "pmus.send_to") from None
                server.unasked.append(stage.servers.enter_context(closing(sender)).send)
        if streams and not data_rate(period_s := self.plan.timing.period_s):
            logger.warning("no PMU has a period of %g s, so DATA_RATE is sent as 0", period_s)
        return _Pmus(streams, realtime)

    def simulated(self, host: str, port: int, status: Status) -> Collector | None:
        return SimulatedReceiver(self.plan, host, port, status) if self.plan.streams else None

    def outside(self, timing: Timing) -> Collector | None:
        return OutsideReceiver(self.plan, timing.period_s) if self.plan.outside_streams else None

    async def probe(self, expected: Floats) -> list[Probed]:
        return await probe_streams(self.plan, expected)

    def hand_over(self, sample: Sample, reception: Reception) -> None:
        for transmitter in self._in_memory:
            transmitter.map.receive(
                reception, transmitter.codec.decode(transmitter.frame(sample, 0))
            )

    @cached_property
    def _in_memory(self) -> list[Transmitter]:
        return [Transmitter(self.plan, stream, realtime=False) for stream in self.plan.streams]

    def rows(self, port: int) -> Iterator[Row]:
        yield _HEADER
        plan = self.plan
        for stream_port, stream in enumerate(plan.streams, port):
            stations = stream_configuration(plan, stream).stations
            for pmu, station in zip(stream.pmus, stations, strict=True):
                for phasor, channel in zip(pmu.phasors, station.phasors, strict=True):
                    names = [meter.name for meter in plan.meters[phasor.meter : phasor.meter + 2]]
                    place = stream.rule.transport, stream_port, stream.number, station.name
                    yield *place, channel.name, *names, phasor.scale


class _Pmus(Emulator):
    """The emulated streams.

    Lockstep cannot wait out a silence, so there every frame is sent, with its PMUs absent.
    """

    def __init__(self, streams: list[tuple[Transmitter, PmuServer]], realtime: bool) -> None:
        self._streams, self._realtime = streams, realtime
        self._last_frames: dict[PmuServer, bytes] = {}

    def prepare(self, sample: Sample, time_us: int) -> Callable[[], None]:
        frames = [transmitter.frame(sample, time_us).encode() for transmitter, _ in self._streams]
        return partial(self._publish, sample, frames)

    def _publish(self, sample: Sample, frames: list[bytes]) -> None:
        for (transmitter, server), frame in zip(self._streams, frames, strict=True):
            if self._realtime:
                self._transmit(server, frame, transmitter.link_effect(sample))
            else:
                server.send(frame)

    def _transmit(self, server: PmuServer, frame: bytes, effect: LinkEffect) -> None:
        server.reachable = not effect.ignores_commands
        if effect.hangs_up:
            server.drop_clients()
        if effect.frozen:
            frame = self._last_frames.get(server, frame)
        self._last_frames[server] = frame
        if effect.lost:
            return
        if effect.delay_s:
            asyncio.get_running_loop().call_later(effect.delay_s, server.send, frame)
        else:
            server.send(frame)
