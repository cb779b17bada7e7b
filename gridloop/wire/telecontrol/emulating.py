"""Emulated RTUs: what each reports at a scan, and how it obeys."""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial

from grid.arrays import Floats
from grid.errors import InputError
from gridloop.wire.links import LinkEffect, Links
from gridloop.wire.signals import Setpoint, signals_of, switching_event
from gridloop.wire.telecontrol.layout import TAP_STEP, ControlPoint, RtuLayout
from gridloop.wire.transport import Emulator
from protocols.telecontrol.reporting import Report, Reporter
from protocols.telecontrol.station import Outcome, Station
from protocols.telecontrol.tcp import Server
from scenarios.plan import Plan
from simulator.plant import CommandRefused, Plant
from simulator.sample import Sample


class Scanner:
    """Makes one RTU's report at each scan.

    A scan that is lost or frozen is not reported, so its changes go out with the next one.
    """

    def __init__(self, plan: Plan, layout: RtuLayout, cyclic_every: int) -> None:
        self.layout, self.reporter = layout, Reporter(layout.tables)
        self._cyclic_steps = cyclic_every * plan.scan_every

    def scan(self, step: int, signals: Floats, time_ms: int, effect: LinkEffect) -> Report | None:
        if effect.lost or (effect.frozen and step):  # at step 0 it has nothing older to show
            return None
        cyclic = bool(self._cyclic_steps) and step % self._cyclic_steps == 0
        return self.reporter.scan(self.layout.numbers(signals, step), time_ms, cyclic)


class EmulatedRtu:
    """A station that shows its scanner's reports, and passes its controls to the plant."""

    def __init__(self, plan: Plan, scanner: Scanner, plant: Plant) -> None:
        self.scanner, self._realtime = scanner, plan.timing.realtime
        controls = {
            (control.kind, control.address): partial(_obey, plant, control)
            for control in scanner.layout.controls
        }
        self.station = Station(scanner.reporter.static, controls, plan.select_first)
        self.link_effect = LinkEffect()
        self._due: list[Report] = []

    def publish(self, report: Report | None, effect: LinkEffect) -> None:
        """Lockstep cannot wait out a silence, so there a lost reply is a refusal."""
        station, self.link_effect = self.station, effect
        station.silent = effect.lost and self._realtime
        station.unavailable = effect.lost and not self._realtime
        station.delay_s = effect.delay_s
        station.restarted |= effect.hangs_up
        if report is not None:
            self._due.append(report)
            if effect.delay_s or len(self._due) > 1:
                asyncio.get_running_loop().call_later(effect.delay_s, self._show_oldest)
            else:
                self._show_oldest()

    def _show_oldest(self) -> None:
        self.station.show(self._due.pop(0))


def _obey(
    plant: Plant, control: ControlPoint, value: float, client: str, carry_out: bool
) -> Outcome:
    target = control.target
    try:
        if isinstance(target, Setpoint):
            event = target.event(value)
        elif control.kind == "step":
            ratio = plant.topology.tap[target] + (TAP_STEP if value else -TAP_STEP)
            event = Setpoint("tap", target).event(float(ratio))
        else:
            event = switching_event(target, bool(value))
        if carry_out:
            plant.command([event], client)
    except InputError:
        return Outcome.OUT_OF_RANGE
    except CommandRefused:
        return Outcome.REFUSED
    return Outcome.DONE


class Rtus(Emulator):
    """The emulated RTUs, by server. A server is down while all of its RTUs restart."""

    def __init__(self, plan: Plan, servers: Sequence[tuple[Server, list[EmulatedRtu]]]) -> None:
        self._plan, self._servers, self._links = plan, servers, Links(plan, plan.timing.realtime)
        self._rtus = list(dict.fromkeys(rtu for _, rtus in servers for rtu in rtus))

    def prepare(self, sample: Sample, time_us: int) -> Callable[[], None]:
        scans, publishers = bool(self._rtus) and self._plan.scans_rtus(sample.step), []
        signals = signals_of(self._plan, sample) if scans else None
        for rtu in self._rtus:
            effect, report = self._links.effect(sample, rtu.scanner.layout.name), None
            if signals is not None:
                report = rtu.scanner.scan(sample.step, signals, time_us // 1000, effect)
            publishers.append(partial(rtu.publish, report, effect))
        return partial(self._publish, publishers)

    def _publish(self, parts: Sequence[Callable[[], None]]) -> None:
        for part in parts:
            part()
        for server, rtus in self._servers:
            server.set_down(all(rtu.link_effect.hangs_up for rtu in rtus))
