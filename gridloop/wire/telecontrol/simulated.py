"""Fetches one step's readings from the simulator's RTUs. Each report ends in its step."""

from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress

from gridloop.wire.reception import Reception
from gridloop.wire.tasks import within
from gridloop.wire.telecontrol.image import Image
from gridloop.wire.telecontrol.layout import RtuLayout
from gridloop.wire.transport import PATIENCE_S, Collector, SimulatorLost, Tick
from protocols.telecontrol.master import Cause, LinkDown, Master, Refused
from protocols.telecontrol.values import NO_TIME, Values
from scenarios.plan import Plan

_CONNECTING_AT_ONCE = 200


class StampedImage(Image):
    """It takes a report only once that is whole, and then knows which step it shows."""

    def __init__(self, layout: RtuLayout, protocol: str) -> None:
        super().__init__(layout.name, layout.read, protocol)
        self.unit, self.step = layout.unit, -1
        self._pending: list[tuple[Values, Cause]] = []

    def take(self, values: Values, cause: Cause) -> None:
        if values.format != "counter":
            self._pending.append((values, cause))
            return
        if (step := -1 if values.quality[-1] else int(values.numbers[-1])) != self.step:
            self.step, self.fresh[:] = step, False
        for own in self._pending:
            super().take(*own)
        self._pending.clear()
        if (time_ms := values.times_ms[-1]) != NO_TIME:  # changes of earlier scans may come with it
            self.fresh &= (self.times_ms == NO_TIME) | (self.times_ms == time_ms)

    def doubt(self) -> None:
        super().doubt()
        self._pending.clear()

    def reports_changes(self, pushed: bool) -> bool:
        """Whether a master need not read all its points at each scan."""
        return pushed or not self.must_be_read.any()

    @property
    def is_complete(self) -> bool:
        return self.is_whole and bool(self.fresh[self.must_be_read].all())


class RtuCollector(Collector):
    """Each port has a connection of its own. With `pushed`, readings come unasked."""

    def __init__(
        self, plan: Plan, lines: Sequence[tuple[Master, list[StampedImage]]], pushed: bool
    ) -> None:
        self._plan, self._lines, self._pushed = plan, lines, pushed
        for master, images in lines:
            master.tell({image.unit: image for image in images})

    async def open(self, stack: AsyncExitStack) -> None:
        masters = [master for master, _ in self._lines]
        for master in masters:
            stack.callback(master.close)
        for first in range(0, len(masters), _CONNECTING_AT_ONCE):
            await within(5.0, map(_connect, masters[first : first + _CONNECTING_AT_ONCE]))

    async def poll(self, tick: Tick, reception: Reception) -> None:
        plan, status = self._plan, tick.status
        if not plan.scans_rtus(tick.step):
            return

        async def fetch(master: Master, image: StampedImage) -> None:
            try:
                with suppress(Refused):
                    await self._fetch(master, image, tick.step, reception)
            except LinkDown as error:
                if not status.realtime:
                    raise SimulatorLost(str(error)) from None

        every = [(master, image) for master, images in self._lines for image in images]
        if tick.step + plan.scan_every > status.step:  # else a later scan has replaced it
            timeout_s = plan.poll_timeout_s(status.period_s) if status.realtime else PATIENCE_S
            if not await within(timeout_s, (fetch(*own) for own in every)) and not status.realtime:
                raise SimulatorLost("an RTU does not answer")
        for _, image in every:
            reception.miss_the_rest(image.name, image.points.signals)

    async def _fetch(
        self, master: Master, image: StampedImage, step: int, reception: Reception
    ) -> None:
        await master.link()  # which may show that the old connection has ended
        by_changes = image.reports_changes(self._pushed)
        if image.is_whole and image.step < step and by_changes:
            await master.catch_up(image.unit, counter=True)
        if not image.is_whole or (image.step == step and not image.is_complete) or not by_changes:
            await master.interrogate(image.unit, events=by_changes)
            image.is_whole = image.step >= 0
        if image.step == step:
            image.hand_over(reception)
        elif image.step < step:
            reception.lack(image.name, image.points.signals, "stale")


async def _connect(master: Master) -> None:
    with suppress(LinkDown):
        await master.link()
