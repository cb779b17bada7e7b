"""Fetches one step's readings from the simulator's RTUs. Each report ends in its step."""

from collections.abc import Sequence
from contextlib import AsyncExitStack
from functools import partial

from gridloop.wire.reception import Reception
from gridloop.wire.scanning import connect_all, fetch_all
from gridloop.wire.telecontrol.image import Image
from gridloop.wire.telecontrol.layout import RtuLayout
from gridloop.wire.transport import Collector, Tick
from protocols.telecontrol.master import Cause, Master
from protocols.telecontrol.values import NO_TIME, Values
from scenarios.plan import Plan


class StampedImage(Image):
    """An emulated RTU's image. It takes a report once the step counter that ends it has come."""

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
        for batch in self._pending:
            super().take(*batch)
        self._pending.clear()
        if (time_ms := values.times_ms[-1]) != NO_TIME:  # changes of earlier scans may come with it
            self.fresh &= (self.times_ms == NO_TIME) | (self.times_ms == time_ms)

    def require_interrogation(self) -> None:
        super().require_interrogation()
        self._pending.clear()

    def reports_changes(self, pushed: bool) -> bool:
        """Whether a master need not read all its points at each scan."""
        return pushed or not self.must_be_read.any()

    @property
    def is_complete(self) -> bool:
        return self.is_interrogated and bool(self.fresh[self.must_be_read].all())


class RtuCollector(Collector):
    """Reads the emulated RTUs, over one connection a port. With `pushed`, readings come unasked."""

    def __init__(
        self, plan: Plan, lines: Sequence[tuple[Master, list[StampedImage]]], pushed: bool
    ) -> None:
        self._plan, self._lines, self._pushed = plan, lines, pushed
        for master, images in lines:
            master.set_listeners({image.unit: image for image in images})

    async def open(self, stack: AsyncExitStack) -> None:
        masters = [master for master, _ in self._lines]
        for master in masters:
            stack.callback(master.close)
        await connect_all([master.link for master in masters])

    async def poll(self, tick: Tick, reception: Reception) -> None:
        if not self._plan.scans_rtus(tick.step):
            return
        every = [(master, image) for master, images in self._lines for image in images]
        fetches = (partial(self._fetch, *line, tick.step, reception) for line in every)
        await fetch_all(self._plan, tick, fetches)
        for _, image in every:
            reception.mark_rest_missing(image.name, image.points.signals)

    async def _fetch(
        self, master: Master, image: StampedImage, step: int, reception: Reception
    ) -> None:
        await master.link()  # which may show that the old connection has ended
        by_changes = image.reports_changes(self._pushed)
        if image.is_interrogated and image.step < step and by_changes:
            await master.catch_up(image.unit, counter=True)
        if (
            not image.is_interrogated
            or (image.step == step and not image.is_complete)
            or not by_changes
        ):
            await master.interrogate(image.unit, events=by_changes)
            image.is_interrogated = image.step >= 0
        if image.step == step:
            image.hand_over(reception)
        elif image.step < step:
            reception.mark_gap(image.name, image.points.signals, "stale")
