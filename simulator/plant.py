"""The grid and its meters as SimPy processes. Whoever holds the plant supplies the clock."""

import logging
from collections.abc import Sequence
from itertools import count

import numpy as np

from grid.case import Topology
from grid.equations import MeterModel
from grid.meters import ANGLE_KINDS
from grid.network import find_islands
from grid.parameters import scaled
from grid.powerflow import PowerFlowError
from scenarios.schema.disturbances import Event
from scenarios.setup import Setup
from simulator import faults
from simulator.frequency import FrequencyDrift
from simulator.instruments import instrument_gains, measured
from simulator.links import link_fault
from simulator.model_error import true_factors
from simulator.models.base import PlantModel, model_class
from simulator.phases import Phase, Process, until
from simulator.randomness import standard_noise, stream
from simulator.sample import AppliedEvent, Sample
from simulator.scene import Scene
from simulator.skew import Skew

logger = logging.getLogger(__name__)

_LARGEST_VOLTAGE = 1e15  # its square still fits float32 in engineering units


class PlantError(RuntimeError):
    """A step has no state."""


class CommandRefused(Exception):
    """The plant model refuses a client's command, as when no power flow would exist after it."""


class Plant(Scene):
    """The simulated grid with its meters, events and faults. `advance` makes one step.

    In a run without an end, or once clients have acted, an island that has no power flow is
    blacked out until it has one again. Otherwise the scenario is at fault, and the run ends.
    """

    def __init__(self, setup: Setup) -> None:
        scenario, self._plan = setup.scenario, setup.plan
        meters = self._plan.meters[: self._plan.n_simulated]
        self._factors = true_factors(setup)
        super().__init__(MeterModel(scaled(setup.plan.case, self._factors), meters), scenario.seed)
        self._angle_buses = [
            meter.bus_index(self.case) for meter in self._plan.meters if meter.kind in ANGLE_KINDS
        ]
        self._find_islands()
        self._gains = instrument_gains(setup)
        self._skew = Skew(setup, self.model.is_angle) if scenario.rtus.skew_s else None
        self._drift = FrequencyDrift(scenario) if scenario.dynamics.is_off_nominal else None
        self._distribution = scenario.noise.distribution
        self._commands: dict[tuple[str, str], tuple[Event, str]] = {}
        self._refused: dict[str, AppliedEvent] = {}
        self._may_black_out = self._plan.timing.endless
        try:
            self.dynamics: PlantModel = model_class(setup)(setup, self.case)
        except PowerFlowError as error:
            raise PlantError(f"step 0: {error}") from None

        processes = [self._timetable(scenario.events), self._evolve(), self._measure()]
        for number, fault in enumerate(scenario.faults, 1):
            if fault.kind == "breaker":
                processes.append(faults.breaker_fault(self, number, fault))
            elif fault.kind == "false-data":
                processes.append(faults.false_data(self, number, fault))
            else:
                processes.append(faults.meter_fault(self, number, fault, setup.meters_of(fault)))
        for number, link in enumerate(scenario.links, 1):
            processes.append(link_fault(self, number, link, setup.devices_of(link)))
        for process in processes:
            self.env.process(process)

    def command(self, events: Sequence[Event], client: str) -> None:
        """A client's write. It takes effect at the next step, unless a later one replaces it."""
        commands = dict(self._commands)
        for event in events:
            setting = "trip" if event.action == "reclose" else event.action
            commands[event.target, setting] = event, client
        if objection := self._objection([event for event, _ in commands.values()]):
            for event in events:
                what = f"{event.action} {event.target}"
                self._refused[what] = AppliedEvent("refused", what, event.value, client)
            words = ", ".join(event.words for event in events)
            cause = f"{words} is refused, since {objection}"
            logger.warning("step %d: %s: %s", self.sample.step + 1, client, cause)
            raise CommandRefused(cause)
        self._commands, self._may_black_out = commands, True

    def _objection(self, events: list[Event]) -> str | None:
        topology = self.topology
        for event in filter(lambda event: event.branch is not None, events):
            topology = _switched(topology, event)
        others = [event for event in events if event.branch is None]
        return self.dynamics.objection(others, topology)

    def advance(self) -> Sample:
        self.sample = Sample(self.sample.step + 1, list(self._refused.values()))
        self._refused.clear()
        while self._commands:
            self._apply(*self._commands.pop(next(iter(self._commands))))
        self.env.run(until=self.sample.step + 1)
        return self.sample

    def _timetable(self, events: list[Event]) -> Process:
        for event in sorted(events, key=lambda event: event.step):
            yield until(self.env, event.step, Phase.EVENTS)
            self._apply(event, None)

    def _apply(self, event: Event, client: str | None) -> None:
        self.sample.events.append(AppliedEvent(event.action, event.target, event.value, client))
        if event.branch is None:
            self.dynamics.apply(event)
            return
        self.model = self.model.under(_switched(self.topology, event))
        self._find_islands()

    def _find_islands(self) -> None:
        self._islands = find_islands(self.case, self.topology)
        self._has_phasors = np.isin(self._islands.label, self._islands.label[self._angle_buses])

    def _evolve(self) -> Process:
        for step in count():
            yield until(self.env, step, Phase.DYNAMICS)
            try:
                state = self.dynamics.advance(step, self.topology, self._may_black_out)
            except PowerFlowError as error:
                raise PlantError(f"step {step}: {error}") from None
            v, sample = state.voltage, self.sample
            sample.events += state.events
            sample.frequencies, sample.machines = state.frequencies, state.machines
            if step == 0:
                sample.machine_data, sample.model_errors = self.dynamics.machines(), self._factors
            if self._drift is not None:
                v, sample.frequencies = self._drift.advance(v)
            if not np.abs(v).max() < _LARGEST_VOLTAGE:
                raise PlantError(f"step {step}: the voltages have grown past what meters can send")
            # Without phasors the common angle means nothing, and the reference bus fixes it.
            islands = self._islands
            sample.voltage = np.where(self._has_phasors, v * islands.live, islands.align(v))

    def _measure(self) -> Process:
        on_rtus = sum(len(rtu.meters) for rtu in self._plan.rtus)
        parts = [
            (stream(self.seed, "meter noise"), on_rtus),
            (stream(self.seed, "pmu noise"), len(self.model.meters) - on_rtus),
        ]
        for step in count():
            yield until(self.env, step, Phase.METERS)
            noise = np.concatenate([standard_noise(r, self._distribution, n) for r, n in parts])
            sample, scans = self.sample, self._plan.scans_rtus(step)
            sample.exact = measured(self.model, sample.voltage, self._gains)
            sample.reported = self.topology
            if self._skew is not None:
                self._skew.remember(sample.exact, self.topology, bool(sample.events))
                if scans:
                    sample.exact, sample.reported = self._skew.scan()
            sample.readings = sample.exact + self.model.sigma * noise
            if not scans:
                sample.readings[:on_rtus] = np.nan


def _switched(topology: Topology, event: Event) -> Topology:
    closed, tap = topology.closed.copy(), topology.tap.copy()
    if event.action == "tap":
        tap[event.row - 1] = event.ratio
    else:
        closed[event.row - 1] = event.action == "reclose"
    return Topology(closed, tap)
