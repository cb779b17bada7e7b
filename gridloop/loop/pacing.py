"""What tells the estimator's process that a step is there: a simulator, or the wall clock."""

import asyncio
import math
import time
from contextlib import suppress
from dataclasses import replace

from grid.errors import InputError
from gridloop.loop.recording import new_token
from gridloop.loop.timebase import Timebase
from gridloop.wire.transport import LOCKSTEP_TIMEOUT_S, SimulatorLost
from protocols.errors import LinkDown, Refused
from protocols.modbus import control
from protocols.modbus.client import ModbusLink
from protocols.modbus.control import State, Status
from scenarios.plan import Timing

_BUSY = 6  # the Modbus exception code
_TAKEN = (
    "another estimator has this run; list several estimators in one scenario, or use the real-time "
    "clock and give each a --db of its own"
)


class SimulatorClock:
    """A client of the simulator's run clock.

    It raises `SimulatorLost` when the simulator is gone, or has been replaced by another.
    """

    def __init__(self, host: str, port: int) -> None:
        self._link = ModbusLink(host, port)
        self._token: int | None = None

    async def find(self, wait_s: float) -> Status | None:
        """Raises `Refused` or `ValueError` if what answers is no simulator."""
        self._token = None
        with suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                while True:
                    with suppress(SimulatorLost):
                        status = await self._status()
                        self._token = status.token
                        return status
                    self._link.retry_now()
                    await asyncio.sleep(0.1)
        return None

    async def claim(self) -> None:
        """Keeps other estimators off the run, for as long as this connection lasts."""
        await self._write(control.CLAIM, (1).to_bytes(2))

    async def join(self) -> None:
        await self._write(control.JOIN, (1).to_bytes(2))

    async def after(self, step: int) -> Status:
        """Acknowledges `step`, and waits for a later one."""
        while True:
            if step < 0:
                await asyncio.sleep(0.002)
            try:
                status = await self._status(step)
            except Refused:
                raise SimulatorLost("the simulator does not take the handshake") from None
            if status.step > step or status.state == State.DONE:
                return status

    async def acknowledge(self, step: int) -> None:
        if step >= 0:  # a run may end before any of its steps is estimated
            await self._write(control.ACKNOWLEDGE, step.to_bytes(4))

    def close(self) -> None:
        self._link.close()

    async def _write(self, address: int, data: bytes) -> None:
        try:
            async with asyncio.timeout(LOCKSTEP_TIMEOUT_S):
                await self._link.write(control.UNIT, address, data)
        except (TimeoutError, Refused) as error:
            if isinstance(error, Refused) and error.code == _BUSY:
                raise InputError(_TAKEN, f"{self._link.host}:{self._link.port}") from None
            if address != control.CLAIM:  # which an older simulator does not know
                raise SimulatorLost("the simulator does not take the handshake") from None
        except LinkDown as error:
            raise SimulatorLost(str(error)) from None

    async def _status(self, finished: int = -1) -> Status:
        try:
            async with asyncio.timeout(LOCKSTEP_TIMEOUT_S):
                status = await control.read_status(self._link, finished)
        except TimeoutError:
            raise SimulatorLost("the simulator does not answer") from None
        except LinkDown as error:
            raise SimulatorLost(str(error)) from None
        if self._token not in (None, status.token):
            raise SimulatorLost("the simulator has started another run")
        return status


class WallClock:
    """The clock of a run with no simulator. It starts on a whole second, as PMUs' frames do."""

    def __init__(self, timing: Timing) -> None:
        origin = math.ceil(time.time() + 0.3)
        self._timebase = Timebase(origin)
        pace = timing.steps, origin * 1_000_000, timing.period_s
        self.status = Status(State.RUNNING, True, -1, *pace, 0, new_token(), 0)

    async def after(self, step: int) -> Status:
        period_s = self.status.period_s
        await asyncio.sleep((step + 1) * period_s - self._timebase.elapsed_s())
        now = max(int(self._timebase.elapsed_s() / period_s), step + 1)
        return replace(self.status, step=min(now, self.status.steps - 1))
