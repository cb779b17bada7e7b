"""Polls Modbus equipment that is not simulated."""

import math
from collections import defaultdict
from collections.abc import Iterable
from contextlib import AsyncExitStack

import numpy as np

from gridloop.wire.modbus.listed import Listed
from gridloop.wire.reception import Reception
from gridloop.wire.tasks import within
from gridloop.wire.transport import Collector, ScanPace, Tick
from gridloop.wire.troubles import Trouble, Troubles
from protocols.modbus.client import ModbusLink
from protocols.modbus.gateway import NO_TIME, SILENT, Gateway, Unit
from protocols.modbus.reads import Reads
from scenarios.plan import OutsideServer, Plan, Timing

_FIRST_POLL_S = 1.5


class ListedUnit(Unit):
    """A unit with its listed points."""

    def __init__(self, server: OutsideServer, points: list[Listed]) -> None:
        fields = (point.field for point in points)
        super().__init__(points[0].point.unit, Reads(fields, server.max_registers))
        self.name, self.points = points[0].point.device, points
        self.signals = np.array([point.signal for point in points])


def meters_at(plan: Plan, server: OutsideServer) -> list[ListedUnit]:
    by_unit: dict[int, list[Listed]] = defaultdict(list)
    for point in server.points:
        by_unit[point.unit].append(Listed(plan, point))
    return [ListedUnit(server, points) for points in by_unit.values()]


def link_to(server: OutsideServer) -> ModbusLink:
    return ModbusLink(server.host, server.port, server.rtu_framing)


def explain_silence(server: OutsideServer, meters: Iterable[ListedUnit], timeout_s: float) -> str:
    """A device that gets the wrong framing says nothing at all."""
    other = "tcp" if server.rtu_framing else "rtu"
    hint = f'; is the unit right, or does it need framing = "{other}"?'
    return f"{SILENT} within {timeout_s:.3g} s" + hint * (not any(m.heard_at for m in meters))


class OutsidePoller(Collector):
    """Polls the outside meters at each scan, and warns of what is wrong with them."""

    def __init__(self, plan: Plan, timing: Timing) -> None:
        self._pace = ScanPace(plan, timing)
        self._scan_s = timing.period_s * plan.scan_every if timing.realtime else math.inf
        self._timeout_s = self._pace.timeout_s
        self._gateways: list[tuple[OutsideServer, Gateway, list[ListedUnit]]] = []
        for server in plan.outside_servers:
            meters = meters_at(plan, server)
            for first in range(min(server.connections, len(meters))):
                share = meters[first :: server.connections]
                self._gateways.append((server, Gateway(link_to(server), share), share))
        self._troubles = Troubles()

    async def open(self, stack: AsyncExitStack) -> None:
        """A first poll shows which units are dead, how fast the rest are, and what they refuse."""
        for _, gateway, _ in self._gateways:
            stack.callback(gateway.link.close)
        await self._poll_all(max(self._timeout_s, _FIRST_POLL_S))

    async def poll(self, tick: Tick, reception: Reception) -> None:
        if self._pace.is_missed(tick):
            for meter in (meter for *_, meters in self._gateways for meter in meters):
                reception.mark_gap(meter.name, meter.signals, "missing")
        elif self._pace.claim_scan(tick):
            await self._poll_all(self._timeout_s)
            self._hand_over(reception)

    async def _poll_all(self, timeout_s: float) -> None:
        await within(None, (gateway.poll(timeout_s) for _, gateway, _ in self._gateways))

    def _hand_over(self, reception: Reception) -> None:
        unreachable: dict[str, list[Trouble]] = {}
        for server, gateway, meters in self._gateways:
            of_address = unreachable.setdefault(f"{server.host}:{server.port}", [])
            of_address += [Trouble(gateway.trouble, kind="connect")] * bool(gateway.trouble)
            if gateway.usual_poll_s > self._scan_s:
                words = f"a poll takes {gateway.usual_poll_s:.2g} s, so it misses scans"
                of_address.append(Trouble(f"{words}; raise rtus.scan_every", "its pace", "slow"))
            for meter in meters:
                troubles = _take(meter, reception)
                if meter.trouble == SILENT:
                    words = explain_silence(server, meters, self._timeout_s)
                    troubles.append(Trouble(words, kind=SILENT))
                elif meter.trouble == NO_TIME:
                    words = f"it cannot be read within {self._timeout_s:.3g} s"
                    more = ", or connections" * (len(meters) > 1 and not server.rtu_framing)
                    troubles.append(Trouble(f"{words}; raise rtus.timeout_s{more}"))
                elif meter.trouble:
                    troubles.append(Trouble(meter.trouble))
                if not gateway.trouble and (meter.values or meter.trouble):
                    self._troubles.report(reception.step, meter.name, troubles)
        for address, troubles in unreachable.items():
            self._troubles.report(reception.step, address, troubles)


def refusal_hint(listed: Listed, cause: str) -> str:
    if "exception 01" in cause and listed.field.function > 2:
        return f"; is it read by function {7 - listed.field.function}?"
    is_reference = (
        listed.point.written == str(listed.field.address) and 30_000 < listed.field.address < 50_000
    )
    return '; does the list need addressing = "modicon"?' * ("exception" in cause and is_reference)


def _take(meter: ListedUnit, reception: Reception) -> list[Trouble]:
    values, answered = np.full(len(meter.points), math.nan), np.zeros(len(meter.points), bool)
    troubles = []
    for position, point in enumerate(meter.points):
        if (value := meter.values.get(point.field)) is not None:
            answered[position], cause = bool(value.data), value.cause
            if not cause:
                values[position], cause = point.to_signal(value.number)
            if cause:
                troubles.append(Trouble(cause + refusal_hint(point, cause), point.label))
    reception.take(meter.signals, values)
    if np.isnan(values[answered]).any():
        reception.mark_gap(meter.name, meter.signals[answered & np.isnan(values)], "invalid")
    if not answered.all():
        reception.mark_gap(meter.name, meter.signals[~answered], "missing")
    return troubles
