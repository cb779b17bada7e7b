"""How the simulator's RTUs are reached and scanned, whatever their protocol."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress

from gridloop.wire.tasks import within
from gridloop.wire.transport import LOCKSTEP_TIMEOUT_S, SimulatorLost, Tick
from protocols.errors import LinkDown, Refused
from scenarios.plan import Plan

Job = Callable[[], Awaitable[object]]

_CONNECTING_AT_ONCE, _CONNECT_S = 200, 5.0


async def connect_all(connects: Sequence[Job]) -> None:
    """One that fails is tried again by its first fetch."""

    async def attempt(connect: Job) -> None:
        with suppress(LinkDown):
            await connect()

    for first in range(0, len(connects), _CONNECTING_AT_ONCE):
        await within(_CONNECT_S, map(attempt, connects[first : first + _CONNECTING_AT_ONCE]))


async def fetch_all(plan: Plan, tick: Tick, fetches: Iterable[Job], *gaps: type[Exception]) -> None:
    """A refusal, or an error among `gaps`, only leaves readings missing.

    So does a lost link or a timeout, except in lockstep.
    """
    status = tick.status

    async def attempt(fetch: Job) -> None:
        try:
            with suppress(Refused, *gaps):
                await fetch()
        except LinkDown as error:
            if not status.realtime:
                raise SimulatorLost(str(error)) from None

    if tick.step + plan.scan_every > status.step:  # else a later scan has replaced it
        timeout_s = plan.poll_timeout_s(status.period_s) if status.realtime else LOCKSTEP_TIMEOUT_S
        if not await within(timeout_s, map(attempt, fetches)) and not status.realtime:
            raise SimulatorLost("an RTU does not answer")
