"""The simulator's process: it paces the plant, serves each step, and stores the truth."""

import asyncio
import gc
import math
import socket
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from functools import partial

from gridloop.errors import RunError
from gridloop.loop.recording import describe_fully, new_token, recorded, truth_rows
from gridloop.wire.listening import listen
from gridloop.wire.phasor_map import Transmitter
from gridloop.wire.register_map import RegisterMap
from gridloop.wire.rtus import ControlDevice, RtuDevice
from protocols.c37118.server import PmuServer
from protocols.modbus import control
from protocols.modbus.blocks import Stamp
from protocols.modbus.server import Device, ModbusServer
from scenarios.setup import Setup
from simulator.plant import Plant, PlantError
from simulator.sample import Link, Sample
from store.database import Database
from store.rows import Rows
from store.runs import begin_run, bury_dead_runs
from store.writer import RunWriter

_LAST_STEP_WAIT_S = 10.0


async def simulate(
    setup: Setup,
    db: str,
    host: str,
    port: int,
    hold: bool,
    on_start: Callable[[int, int], None],
    on_step: Callable[[int], None],
) -> None:
    """With `hold`, a real-time clock starts only when an estimator joins.

    `on_start` gets the run's id and its first port.
    """
    plan, registers = setup.plan, RegisterMap(setup.plan)
    sockets = listen(host, port, registers.transports, "--port")
    try:
        with Database(db, create=True) as database:
            bury_dead_runs(database)
            simulation = _Simulation(setup, registers)
            run = describe_fully(setup, simulation.control.status.token)
            with database.writing() as connection:
                run_id = begin_run(connection, run, "simulator")
            async with AsyncExitStack() as servers:
                with recorded(RunWriter(database, run_id, owner=True)) as writer:
                    await simulation.open(servers, sockets)
                    on_start(run_id, sockets[0].getsockname()[1])
                    gc.freeze()  # a full collection would otherwise cost a frame now and then
                    if plan.timing.realtime:
                        await simulation.follow_wall_clock(writer, hold, on_step)
                    else:
                        await simulation.follow_estimator(writer, on_step)
                simulation.control.announce(state=control.State.DONE)
                await asyncio.sleep(0.05)  # the reply to the last acknowledgement goes out
    except PlantError as error:
        raise RunError(f"{setup.source}: {error}") from None


class _Simulation:
    def __init__(self, setup: Setup, registers: RegisterMap) -> None:
        self._plan, self._registers, self._plant = setup.plan, registers, Plant(setup)
        self._timing = timing = setup.plan.timing
        self._timeout_s = setup.plan.poll_timeout_s(timing.period_s)
        self.control = ControlDevice(
            control.Status(
                state=control.State.WAITING,
                realtime=timing.realtime,
                step=-1,
                steps=timing.steps,
                origin_us=0,
                period_s=timing.period_s,
                seed=setup.scenario.seed,
                token=new_token(),
                fingerprint=registers.fingerprint,
            )
        )
        self._rtus = [
            RtuDevice(m, self._plant, timing.realtime, self._timeout_s) for m in registers.rtus
        ]
        self._streams: list[tuple[Transmitter, PmuServer]] = []
        self._last_frames: dict[PmuServer, bytes] = {}

    async def open(self, servers: AsyncExitStack, sockets: list[socket.socket]) -> None:
        ports = self._registers.modbus_ports
        units: list[dict[int, Device]] = [{control.UNIT: self.control} for _ in range(ports)]
        for rtu in self._rtus:
            units[rtu.layout.port_offset][rtu.layout.unit] = rtu
        for sock, devices in zip(sockets, units, strict=False):
            await servers.enter_async_context(ModbusServer(sock, devices))
        for sock, stream in zip(sockets[ports:], self._plan.streams, strict=True):
            transmitter = Transmitter(self._plan, stream, self._timing.period_s)
            header = f"gridloop emulated PMU stream {stream.number}"
            server = PmuServer(
                sock, transmitter.codec.configuration, header, not self._timing.realtime
            )
            self._streams.append((transmitter, await servers.enter_async_context(server)))

    async def follow_estimator(self, writer: RunWriter, on_step: Callable[[int], None]) -> None:
        self.control.announce(origin_us=int(time.time()) * 1_000_000)
        for step in range(self._timing.steps):
            sample = self._plant.advance()
            await asyncio.wrap_future(writer.write(self._rows(sample, None)))
            self._prepare(sample)()
            await self.control.acknowledged.wait()
            on_step(step)

    async def follow_wall_clock(
        self, writer: RunWriter, hold: bool, on_step: Callable[[int], None]
    ) -> None:
        """Each tick is counted from the origin, so lateness never adds up."""
        if hold:
            await self.control.joined.wait()
        now, period_s = time.time(), self._timing.period_s
        origin = (
            math.ceil(now + 0.2) if self._streams else round(now + 0.1, 3)
        )  # PMUs count from a second
        start, lead_s = time.monotonic() + origin - now, math.inf
        self.control.announce(origin_us=round(origin * 1e6))
        for step in range(self._timing.steps):
            # The step is worked out just before its tick, so that a client's write still counts.
            due = start + step * period_s
            await asyncio.sleep(due - lead_s - time.monotonic())
            began = time.monotonic()
            sample = self._plant.advance()
            publish = self._prepare(sample)
            ready = time.monotonic()
            lead_s = max(1.5 * (ready - began), min(0.1 + 3 * (ready - began), period_s / 2))
            await asyncio.sleep(due - ready)
            publish()
            try:  # clients come first
                await asyncio.sleep(min(0.002, period_s / 8))
            finally:
                writer.write(self._rows(sample, 1e3 * max(ready - due, 0)))
            on_step(step)
        with suppress(TimeoutError):
            wait_s = period_s + _LAST_STEP_WAIT_S * self.control.joined.is_set()
            await asyncio.wait_for(self.control.acknowledged.wait(), wait_s)

    def _rows(self, sample: Sample, overrun_ms: float | None) -> list[Rows]:
        time_s = self.control.status.time_us(sample.step) / 1e6
        return truth_rows(self._plan.case, sample, time_s, overrun_ms)

    def _prepare(self, sample: Sample) -> Callable[[], None]:
        """Does the slow part of serving a step, and returns the rest."""
        stamp = Stamp(sample.step, self.control.status.time_us(sample.step))
        longest_delay_s = math.inf if self._timing.realtime else self._timeout_s
        frames = [
            t.frame(sample, stamp.time_us, longest_delay_s).encode() for t, _ in self._streams
        ]
        return partial(self._publish, sample, stamp, frames)

    def _publish(self, sample: Sample, stamp: Stamp, frames: list[bytes]) -> None:
        due = self._plan.scans_rtus(sample.step)
        signals = self._registers.signals(sample.readings, sample.reported) if due else None
        for rtu in self._rtus:
            rtu.link = sample.links.get(rtu.layout.rtu.name) or Link()
            if signals is not None:
                rtu.show(stamp, signals)
        for (transmitter, server), frame in zip(self._streams, frames, strict=True):
            if self._timing.realtime:
                self._transmit(server, frame, transmitter.links(sample))
            else:
                server.send(frame)
        self.control.announce(state=control.State.RUNNING, step=sample.step)

    def _transmit(self, server: PmuServer, frame: bytes, links: list[Link]) -> None:
        """A stream itself fails only when all of its PMUs do."""

        def everywhere(*faults: str) -> bool:
            return all(any(fault in link.faults for fault in faults) for link in links)

        server.reachable = not everywhere("outage", "restart")
        if everywhere("restart"):
            server.drop_clients()
        if everywhere("frozen"):
            frame = self._last_frames.get(server, frame)
        self._last_frames[server] = frame
        if all(link.silent for link in links):
            return
        if delay_s := max(link.delay_s for link in links):
            asyncio.get_running_loop().call_later(delay_s, server.send, frame)
        else:
            server.send(frame)
