"""The simulator's process: it paces the plant, serves each step, and stores the truth."""

import asyncio
import gc
import math
import socket
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, closing, suppress
from functools import partial

from gridloop.errors import RunError
from gridloop.loop.lookahead import Lookahead
from gridloop.loop.recording import describe_fully, new_token, recorded, truth_rows
from gridloop.loop.timebase import Timebase
from gridloop.wire.attendance import Attendance
from gridloop.wire.control import ControlDevice
from gridloop.wire.listening import listen
from gridloop.wire.orders import obey
from gridloop.wire.signals import setpoints_of
from gridloop.wire.transport import Stage
from gridloop.wire.wiring import Wiring
from protocols.modbus import control
from scenarios.setup import Setup
from simulator.plant import Plant, PlantError
from simulator.sample import Sample
from store.database import Database
from store.errors import StoreError
from store.rows import Rows
from store.runs import begin_run, fail_dead_runs
from store.writer import RunWriter

_LAST_STEP_WAIT_S = 10.0  # for an estimator that has joined to acknowledge the last step
_POLLING_S = 0.004  # left to a client's polls, before the next step is worked out
_CLIENTS_EVERY_S = 1.0
_AHEAD_S = 0.25  # enough to hide a power flow that needs a new factor


async def simulate(
    setup: Setup,
    db: str,
    host: str,
    port: int,
    hold: bool,
    on_start: Callable[[int, int, str], None],
    on_step: Callable[[int], None],
) -> None:
    """With `hold`, a real-time clock starts only when an estimator joins.

    `on_start` gets the run's id, its first port, and in words where it listens.
    """
    plan, wiring = setup.plan, Wiring(setup.plan)
    sockets = listen(host, port, wiring.ports, "--port")
    try:
        with Database(db, create=True) as database:
            fail_dead_runs(database)
            simulation = _Simulation(setup, wiring)
            run = describe_fully(setup, simulation.control.status.token)
            with database.writing() as connection:
                run_id = begin_run(connection, run, "simulator")
            async with AsyncExitStack() as servers:
                with recorded(RunWriter(database, run_id, owner=True)) as writer:
                    await simulation.open(servers, sockets)
                    first_port = sockets[0].getsockname()[1]
                    on_start(run_id, first_port, _listening(wiring, host, first_port))
                    gc.freeze()  # a full collection would otherwise cost a frame now and then
                    clients = asyncio.create_task(simulation.record_clients(writer))
                    try:
                        if plan.timing.realtime:
                            await simulation.follow_wall_clock(writer, hold, on_step)
                        else:
                            await simulation.follow_estimator(writer, on_step)
                    finally:
                        clients.cancel()
                simulation.control.announce(state=control.State.DONE)
                await asyncio.sleep(0.05)  # the reply to the last acknowledgement goes out
    except PlantError as error:
        raise RunError(f"{setup.source}: {error}") from None


def _listening(wiring: Wiring, host: str, first_port: int) -> str:
    words, protocol = f"Modbus on {host}:{first_port}", wiring.plan.rtu_settings.protocol
    if protocol == "modbus" or not wiring.plan.rtus:
        return words
    ports = wiring.ports_of(protocol, first_port)
    span = f"ports {ports[0]} to {ports[-1]}" if len(ports) > 1 else f"port {ports[0]}"
    return f"{words}, {wiring.transports[protocol].title} on {span}"


class _Simulation:
    """The plant, and the emulated devices that serve its steps by one clock or the other."""

    def __init__(self, setup: Setup, wiring: Wiring) -> None:
        self._plan, self._wiring, self._plant = setup.plan, wiring, Plant(setup)
        self._timing = timing = setup.plan.timing
        self._attendance = Attendance()
        self._takes_commands = any(
            rtu.breaker_controls or setpoints_of(rtu) for rtu in setup.plan.rtus
        )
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
                fingerprint=wiring.fingerprint,
            ),
            partial(obey, setup.plan, self._plant),
        )

    async def open(self, servers: AsyncExitStack, sockets: list[socket.socket]) -> None:
        stage = Stage(self._plant, self.control, servers, self._attendance)
        self._emulators = await self._wiring.serve(stage, sockets)

    async def record_clients(self, writer: RunWriter) -> None:
        """By the wall clock, since a client may poll a step in lockstep that never ends."""
        with suppress(StoreError):  # which the next step reports
            while True:
                await asyncio.sleep(_CLIENTS_EVERY_S)
                if rows := self._attendance.take_changes():
                    writer.write(rows)

    async def follow_estimator(self, writer: RunWriter, on_step: Callable[[int], None]) -> None:
        """Lockstep. A step's truth is committed before the step is served.

        In a packed run that takes no commands, the thread that works a step ahead also commits it.
        """
        self.control.announce(origin_us=int(time.time()) * 1_000_000)

        def commit(sample: Sample) -> None:
            writer.write(self._rows(sample, None)).result()

        early = writer.packs and not self._takes_commands
        with closing(self._steps(1, commit if early else None)) as steps:
            for step in range(self._timing.steps):
                sample, publish = await steps.take()
                if not early:
                    await asyncio.wrap_future(writer.write(self._rows(sample, None)))
                publish()
                if early:  # the client's polls come first
                    await asyncio.sleep(_POLLING_S)
                steps.work_ahead()
                await self.control.acknowledged.wait()
                on_step(step)

    async def follow_wall_clock(
        self, writer: RunWriter, hold: bool, on_step: Callable[[int], None]
    ) -> None:
        """Real time. Each tick is counted from the origin, so lateness never adds up."""
        if hold:
            await self.control.joined.wait()
        now, period_s = time.time(), self._timing.period_s
        origin = math.ceil(now + 0.2) if self._wiring.counts_from_second else round(now + 0.1, 3)
        elapsed_s, lead_s = Timebase(origin).elapsed_s, math.inf
        self.control.announce(origin_us=round(origin * 1e6))
        quiet_s = min(0.002, period_s / 8) if self._takes_commands else min(0.6 * period_s, 0.02)
        with closing(self._steps(math.ceil(_AHEAD_S / period_s))) as steps:
            for step in range(self._timing.steps):
                due = step * period_s
                steps.work_ahead()
                if self._takes_commands:  # as late as is safe, so that a command still counts
                    await asyncio.sleep(due - lead_s - elapsed_s())
                began = elapsed_s()
                sample, publish = await steps.take()
                ready = elapsed_s()
                lead_s = max(1.5 * (ready - began), min(0.1 + 3 * (ready - began), period_s / 2))
                await asyncio.sleep(due - ready)
                publish()
                try:  # clients come first, and an estimator on this machine next
                    await asyncio.sleep(min(quiet_s, due + quiet_s - elapsed_s()))
                finally:
                    writer.write(self._rows(sample, 1e3 * max(ready - due, 0)))
                on_step(step)
        with suppress(TimeoutError):
            wait_s = period_s + _LAST_STEP_WAIT_S * self.control.joined.is_set()
            await asyncio.wait_for(self.control.acknowledged.wait(), wait_s)

    def _steps(
        self, ahead: int, commit: Callable[[Sample], None] | None = None
    ) -> Lookahead[tuple[Sample, Callable[[], None]]]:
        """The samples, each with the function that serves it.

        None is made `ahead` if clients may send commands, since those must act on the next step.
        """

        def make() -> tuple[Sample, Callable[[], None]]:
            sample = self._plant.advance()
            if commit is not None:
                commit(sample)
            return sample, self._prepare(sample)

        return Lookahead(make, self._timing.steps, 0 if self._takes_commands else ahead)

    def _rows(self, sample: Sample, overrun_ms: float | None) -> list[Rows]:
        time_s = self.control.status.time_us(sample.step) / 1e6
        return truth_rows(self._plan.case, sample, time_s, overrun_ms)

    def _prepare(self, sample: Sample) -> Callable[[], None]:
        """Does the slow part of serving a step, and returns the rest."""
        time_us = self.control.status.time_us(sample.step)
        parts = [emulator.prepare(sample, time_us) for emulator in self._emulators]

        def publish() -> None:
            for part in parts:
                part()
            self.control.announce(state=control.State.RUNNING, step=sample.step)

        return publish
