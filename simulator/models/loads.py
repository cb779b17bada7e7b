"""Loads and renewables move, generators share the imbalance, and a power flow gives the truth."""

import copy
import logging
import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from grid.arrays import Bools, Complexes, Floats
from grid.case import Case, Topology
from grid.network import find_islands
from grid.powerflow import PowerFlow, PowerFlowError
from scenarios.schema.disturbances import Event
from scenarios.setup import Setup
from simulator.models import shapes
from simulator.models.base import GridState, PlantModel
from simulator.randomness import Wander, load_wander, stream
from simulator.sample import AppliedEvent

logger = logging.getLogger(__name__)

# The weather moves a renewable plant's output by this share of its capacity, with this memory.
WEATHER_SIGMA, WEATHER_TIME_S = 0.25, 7200.0
_WEATHER_COMMON_SHARE = 0.5  # of its variance, which all plants have in common
_MEAN_CLEARNESS = 0.8  # the share of a clear sky's solar output in mean weather


class LoadDynamics(PlantModel):
    """A quasi-static grid, with one AC power flow for each step."""

    def __init__(self, setup: Setup, case: Case) -> None:
        settings, seed = setup.scenario.dynamics, setup.scenario.seed
        self._case, self._settings, self._profiles = case, settings, setup.profiles
        self._step_s = setup.scenario.step_s
        self._q_limits = case.q_limits if settings.q_limits is None else settings.q_limits
        if settings.daily_shape == "mixed":
            self._shape = np.arange(case.n_bus) % 3
        else:
            self._shape = np.full(case.n_bus, shapes.LOAD_SHAPES.index(settings.daily_shape))
        self._demand = load_wander(setup.scenario, case.n_bus)
        rho = math.exp(-self._step_s / WEATHER_TIME_S)
        self._weather = Wander(
            stream(seed, "weather"), len(settings.renewables), rho, _WEATHER_COMMON_SHARE
        )
        self._weather_sigma = WEATHER_SIGMA * math.sqrt(1 - rho**2)

        shapes.load_factors(0)  # loads the curves now, and not during the first step
        self._load_factor = np.ones(case.n_bus)
        self._running = case.generators.running.copy()
        self._vm_setpoint = case.generators.vm_setpoint.copy()
        self._p_setpoint = np.full(len(self._running), np.nan)  # NaN: it follows the load
        self._flow: tuple[Topology, PowerFlow] | None = None
        self._v: Complexes | None = None
        # As of the latest step.
        self._load, self._infeed = case.buses.load, np.zeros(case.n_bus)
        self._scheduled = np.full(len(self._running), np.nan)
        self._dark = np.zeros(case.n_bus, bool)
        self._dark_islands = set[int]()  # each by its reference bus

    def apply(self, event: Event) -> None:
        if event.generator is None:
            where = slice(None) if event.bus is None else self._case.bus_index(event.bus)
            self._load_factor[where] *= event.load_factor
        elif event.action == "trip-generator":
            self._running[event.generator - 1] = False
        elif event.action == "set-power":
            self._p_setpoint[event.generator - 1] = event.p_mw / self._case.base_mva
        else:
            self._vm_setpoint[event.generator - 1] = event.vm_pu

    def advance(self, step: int, topology: Topology, may_black_out: bool) -> GridState:
        time_s, load = step * self._step_s, self._case.buses.load
        hour = self._settings.start_hour + time_s / 3600
        if self._profiles is not None:
            load, self._scheduled = self._profiles.at(step, time_s)
        wander = self._demand.advance(self._settings.load_sigma)
        shape = shapes.load_factors(hour)[self._shape]
        self._load = load * self._load_factor * shape * np.exp(wander)
        self._infeed, self._dark = self._renewables(hour), np.zeros(self._case.n_bus, bool)
        try:
            self._v = v = self._solve(topology, self._running)
            dark = set[int]()
        except PowerFlowError:
            if not (may_black_out and step):
                raise
            v, dark = self._black_out(topology)
        return GridState(v, self._note_blackouts(step, dark))

    def setpoint(self, action: str, generator: int) -> float:
        if action == "set-voltage":
            return self._vm_setpoint[generator]
        return self._p_setpoint[generator] * self._case.base_mva

    def objection(self, events: list[Event], topology: Topology) -> str | None:
        return (
            "the power flow would have no solution" if self._collapses(events, topology) else None
        )

    def _note_blackouts(self, step: int, dark: set[int]) -> list[AppliedEvent]:
        events, before, self._dark_islands = [], self._dark_islands, dark
        for action, buses, words in (
            ("blackout", dark - before, "has no power flow, and is blacked out"),
            ("restoration", before - dark, "is no longer blacked out"),
        ):
            for bus in self._case.buses.number[sorted(buses)].tolist():
                events.append(AppliedEvent(action, f"bus{bus}", None, None))
                logger.warning("step %d: the island of bus %d %s", step, bus, words)
        return events

    def _black_out(self, topology: Topology) -> tuple[Complexes, set[int]]:
        """The voltages without the islands that have no solution, and those islands."""
        islands = find_islands(self._case, topology)
        v, dark = np.zeros(self._case.n_bus, complex), set[int]()
        live = np.flatnonzero(islands.reference >= 0)
        for island in live:
            running = self._running & (islands.label[self._case.generators.bus] == island)
            with suppress(PowerFlowError):
                if len(live) > 1:
                    v += self._solve(topology, running) * (islands.label == island)
                    continue
            dark.add(int(islands.reference[island]))
            self._dark = self._dark | (islands.label == island)
        self._v = v if v.any() else self._v
        return v, dark

    def _collapses(self, events: list[Event], topology: Topology) -> bool:
        """Whether, at the present loads, these changes would black out a bus that is still live."""
        trial = copy.copy(self)
        trial._vm_setpoint, trial._p_setpoint = self._vm_setpoint.copy(), self._p_setpoint.copy()
        trial._running, trial._load_factor = self._running.copy(), self._load_factor.copy()
        for event in events:
            trial.apply(event)
        with np.errstate(all="ignore"):  # a client may ask for any power at all
            try:
                trial._solve(topology, trial._running)
            except PowerFlowError:
                trial._black_out(topology)
                return not self._dark.any() or bool((trial._dark & ~self._dark).any())
        return False

    def _solve(self, topology: Topology, running: Bools) -> Complexes:
        case, power = self._case, self._case.generators.power
        fixed = np.where(np.isnan(self._p_setpoint), self._scheduled, self._p_setpoint)
        follows = np.isnan(fixed)
        generators = replace(
            case.generators,
            power=np.where(follows, power.real, fixed) + 1j * power.imag,
            vm_setpoint=self._vm_setpoint.copy(),
            running=running.copy(),
        )
        # In proportion to the case's dispatch, so that flows keep their pattern as load falls.
        share = np.where(follows & running, np.maximum(power.real, 0), 0)
        if self._flow is None or self._flow[0] != topology:
            self._flow = topology, PowerFlow(case, topology, self._q_limits)
        return self._flow[1].solve(self._load, generators, self._v, share, self._infeed)

    def _renewables(self, hour: float) -> Floats:
        output = np.zeros(self._case.n_bus)
        weather = self._weather.advance(self._weather_sigma)
        for plant, deviation in zip(self._settings.renewables, weather, strict=True):
            if plant.kind == "solar":
                factor = shapes.solar_factor(hour) * min(max(_MEAN_CLEARNESS + deviation, 0), 1)
            else:
                factor = min(max(shapes.wind_factor(hour) + deviation, 0), 1)
            output[self._case.bus_index(plant.bus)] += factor * plant.capacity_mw
        return output / self._case.base_mva
