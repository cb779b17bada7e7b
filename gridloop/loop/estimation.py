"""The estimator's process: it polls each step, estimates, and stores what it got and made."""

import asyncio
import gc
import logging
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, closing, suppress

import numpy as np

from estimator.estimate import Estimate
from grid.errors import InputError
from gridloop.errors import RunError
from gridloop.loop.acquisition import Acquisition
from gridloop.loop.bench import Bench, default_deadline_s
from gridloop.loop.pacing import SimulatorClock, WallClock
from gridloop.loop.recording import describe, recorded
from gridloop.wire.addresses import Addresses
from gridloop.wire.listening import listen
from gridloop.wire.modbus.publishing import Publisher
from gridloop.wire.reception import Reception
from gridloop.wire.tasks import within
from gridloop.wire.transport import Collector, SimulatorLost, Tick
from gridloop.wire.wiring import Wiring
from protocols.errors import Refused
from protocols.modbus.blocks import Stamp
from protocols.modbus.control import Status
from protocols.modbus.server import ModbusServer
from protocols.ports import allow_many_sockets
from scenarios.plan import Plan, Timing
from store import history
from store.database import Database
from store.rows import Rows
from store.runs import begin_run, fail_dead_runs, run_with_token
from store.writer import RunWriter

logger = logging.getLogger(__name__)


async def estimate(
    plan: Plan,
    db: str,
    addresses: Addresses,
    on_start: Callable[[int, int], None],
    on_step: Callable[[int], None],
) -> None:
    """`on_start` gets the id and the number of steps of each run that is joined."""
    allow_many_sockets()
    async with AsyncExitStack() as stack:
        publisher = None
        if addresses.serve is not None:
            publisher, (sock,) = Publisher(plan), listen(*addresses.serve, ["tcp"], "--serve")
            await stack.enter_async_context(ModbusServer(sock, publisher.units))
        database = stack.enter_context(Database(db, create=True))
        side = stack.enter_context(
            closing(_Estimation(plan, database, publisher, on_start, on_step))
        )
        if plan.n_simulated:
            await side.follow_simulator(addresses)
        else:
            await side.follow_wall_clock()


class _Estimation:
    """Follows a simulator's clock or the wall clock, and estimates each step."""

    def __init__(
        self,
        plan: Plan,
        database: Database,
        publisher: Publisher | None,
        on_start: Callable[[int, int], None],
        on_step: Callable[[int], None],
    ) -> None:
        self._plan, self._database, self._publisher = plan, database, publisher
        self._on_start, self._on_step = on_start, on_step
        self._wiring, self._prepared = Wiring(plan), ExitStack()

    def close(self) -> None:
        self._prepared.close()

    def _prepare(self, timing: Timing) -> None:
        self.close()
        bench = Bench(self._plan, timing, default_deadline_s(self._plan, timing))
        self._bench = self._prepared.enter_context(closing(bench))
        gc.freeze()  # a full collection would otherwise cost a frame now and then

    async def follow_simulator(self, addresses: Addresses) -> None:
        where, token = f"{addresses.host}:{addresses.port}", None
        with closing(SimulatorClock(addresses.host, addresses.port)) as clock:
            while True:
                status = await self._find(clock, where, addresses.wait_s, first=token is None)
                try:
                    if not status.realtime or run_with_token(self._database, status.token):
                        await clock.claim()
                    if status.token != token:
                        token = status.token
                        self._prepare(_timing(status))
                    simulated = self._wiring.simulated(addresses.host, addresses.port, status)
                    async with _opened(
                        simulated + self._wiring.outside(_timing(status))
                    ) as collectors:
                        return await self._follow(clock, status, collectors)
                except SimulatorLost as error:
                    logger.warning("lost the simulator (%s); waiting for it", error)

    async def _find(self, clock: SimulatorClock, where: str, wait_s: float, first: bool) -> Status:
        try:
            status = await clock.find(wait_s)
        except (Refused, ValueError):
            raise InputError("a Modbus device answers here, but no simulator", where) from None
        fail_dead_runs(self._database)
        if status is None and first:
            cause = f"no simulator answered within {wait_s:g} s; start `gridloop simulate` there"
            raise InputError(cause + ", or check --host and --port", where)
        if status is None:
            raise RunError(
                f"{where}: the simulator is gone, and did not come back within {wait_s:g} s"
            )
        if status.fingerprint != self._wiring.fingerprint:
            cause = f"this simulator serves other meters than {self._plan.name} has"
            raise InputError(cause + "; give both sides the same scenario and --set", where)
        return status

    async def follow_wall_clock(self) -> None:
        timing = self._plan.timing
        self._prepare(timing)
        async with _opened(self._wiring.outside(timing)) as collectors:
            clock = WallClock(timing)
            await self._follow(clock, clock.status, collectors)

    async def _follow(
        self, clock: SimulatorClock | WallClock, status: Status, collectors: list[Collector]
    ) -> None:
        plan = self._plan
        with recorded(self._open_run(status)) as writer:
            done = history.last_scan(self._database, writer.run_id)
            known = history.topologies(self._database, writer.run_id, plan.case.topology)
            self._bench.topology = known[max(known)] if known else plan.case.topology
            if isinstance(clock, SimulatorClock):
                await clock.join()
            self._on_start(writer.run_id, status.steps)
            acquisition = Acquisition(plan, clock, collectors, status, done)
            try:
                while found := await acquisition.next():
                    await self._step(writer, *found, done)
                    done = found[0].step
            finally:
                if rows := self._bench.take_all_rows():
                    writer.write(rows)
        if isinstance(clock, SimulatorClock):
            with suppress(SimulatorLost):
                await clock.acknowledge(done)

    async def _step(self, writer: RunWriter, tick: Tick, reception: Reception, done: int) -> None:
        status, publisher, bench = tick.status, self._publisher, self._bench
        sampled_s = status.time_us(tick.step) / 1e6 if status.realtime else None
        # An estimate is due within a period; or, if its frames took most of that, soon after them.
        due_s = max(tick.began_s + status.period_s, time.monotonic() + status.period_s / 2)
        skipped = {"step": np.arange(done + 1, tick.step), "skipped": 1, "good": 0, "expected": 0}

        def show(position: int, step: int, estimate: Estimate) -> None:
            if publisher is not None:
                publisher.show(position, Stamp(step, status.time_us(step)), estimate)

        def work() -> Future[None]:
            rows = bench.run(reception, sampled_s, due_s, show)
            return writer.write([*rows, Rows("scans", skipped)])

        if publisher is None:
            committed = work()
        else:  # in a thread, so that the publisher's clients are served meanwhile
            working = asyncio.ensure_future(asyncio.to_thread(work))
            try:
                committed = await asyncio.shield(working)
            finally:  # a step that has begun is finished, also after Ctrl-C
                await asyncio.wait([working])
        if not status.realtime:  # a step is acknowledged only once it is committed
            await asyncio.wrap_future(committed)
        self._on_step(tick.step)

    def _open_run(self, status: Status) -> RunWriter:
        """The simulator's run if it shares this database, and otherwise one of our own."""
        if run := run_with_token(self._database, status.token):
            return RunWriter(self._database, run["run_id"], owner=run["owner"] == "estimator")
        with self._database.writing() as connection:
            description = describe(self._plan, status.token, status.seed, _timing(status))
            run_id = begin_run(connection, description, "estimator")
        return RunWriter(self._database, run_id, owner=True)


@asynccontextmanager
async def _opened(collectors: list[Collector]) -> AsyncIterator[list[Collector]]:
    async with AsyncExitStack() as stack:
        await within(None, (collector.open(stack) for collector in collectors))
        yield collectors


def _timing(status: Status) -> Timing:
    return Timing(status.realtime, status.period_s, status.steps)
