"""The machines as a plant model. An event at step k takes effect at that instant, so the step's
sample shows the network after it and the rotors as they were.
"""

import logging
import math

import numpy as np

from grid.case import Case, Topology
from grid.errors import InputError
from grid.powerflow import PowerFlowError, operating_point
from scenarios.schema.disturbances import Event
from scenarios.setup import Setup
from simulator.models.base import GridState, PlantModel
from simulator.models.machines.fleet import Fleet, has_exciter, notes, read_fleet
from simulator.models.machines.start import steady_start
from simulator.models.machines.synchronism import Synchronism
from simulator.models.machines.system import System
from simulator.models.machines.unit import ROLES
from simulator.randomness import load_wander
from simulator.sample import AppliedEvent, Frequencies, MachineData, MachineStates

logger = logging.getLogger(__name__)

_TRIP_SPEED = 0.2  # per-unit off the nominal one; the equations mean nothing further out
_CHECK_EVERY_S = 0.1  # between checks of speeds and synchronism
_INSTANT_S = 1e-9  # a shorter remainder of time is a rounding error
_LEAST_VOLTAGE = 1e-6  # per-unit; a bus below it has no frequency


class MachineDynamics(PlantModel):
    """Integrates the machines from step to step, and applies events and short circuits."""

    def __init__(self, setup: Setup, case: Case) -> None:
        scenario, settings = setup.scenario, setup.scenario.dynamics
        self._case, self._step_s, self._load_sigma = case, scenario.step_s, settings.load_sigma
        self._nominal_hz, v = scenario.nominal_hz, operating_point(case, settings.q_limits)
        self._start = start = steady_start(
            case, v, _fleet(setup), scenario.nominal_hz, settings.load_model
        )
        self._machines, self._network = start.machines, start.network
        self._position = {row: k for k, row in enumerate(start.generators.tolist())}
        self._p_start = start.machines["pe"] * start.machines["rating"] * case.base_mva
        self._vm_start, self._pm_start = start.machines["vt"].copy(), start.machines["pm"].copy()
        self._system = System(start, settings.inner_step_s)
        self._synchronism, self._wander = Synchronism(start.machines), load_wander(scenario, len(v))
        self._topology, self._load_factor = case.topology, np.ones(case.n_bus)
        self._loads, self._faults = start.loads, np.zeros(case.n_bus, complex)
        self._clearing: dict[int, float] = {}  # by bus: the seconds that its short circuit has left
        self._waiting: list[Event] = []
        self._raised_events: list[AppliedEvent] = []
        self._step = 0

    @classmethod
    def check(cls, setup: Setup) -> None:
        fleet, case = _fleet(setup), setup.plan.case
        for number, event in enumerate(setup.scenario.events, 1):
            generator = (event.generator or 0) - 1
            if event.action == "set-voltage" and not has_exciter(fleet, case, generator):
                cause = f"generator {event.generator} has no exciter"
                raise InputError(cause, setup.source, f"events[{number}]")
        for words in notes(fleet, setup.dyr, case):
            logger.warning("%s", words)

    def apply(self, event: Event) -> None:
        self._waiting.append(event)

    def objection(self, events: list[Event], topology: Topology) -> str | None:
        for event in events:
            if (k := self._position.get((event.generator or 0) - 1)) is None:
                return f"{event.target} is not running"
            if event.action == "set-voltage" and "exciter" not in self._start.parts[k]:
                return f"{event.target} has no exciter"
        return None

    def setpoint(self, action: str, generator: int) -> float:
        if (k := self._position.get(generator)) is None:
            return math.nan
        m = self._machines[k]
        if action == "set-voltage":
            return self._vm_start[k] + m["v_shift"]
        return self._p_start[k] + m["p_shift"] * m["rating"] * self._case.base_mva

    def advance(self, step: int, topology: Topology, may_black_out: bool) -> GridState:
        self._step, self._raised_events = step, []
        if step:
            self._integrate(self._step_s)
        if self._waiting or self._load_sigma or topology is not self._topology:
            while self._waiting:
                self._carry_out(self._waiting.pop(0))
            wander = self._wander.advance(self._load_sigma * bool(step))
            self._loads = self._start.loads * self._load_factor * np.exp(wander)
            self._topology = topology
            self._connect()
        v, first, second = self._system.angle_rates()
        to_hz = np.where(np.abs(v) > _LEAST_VOLTAGE, 1 / (2 * math.pi), np.nan)
        frequencies = Frequencies(self._nominal_hz, first * to_hz, second * to_hz)
        return GridState(v, self._raised_events, frequencies, self._machine_states())

    def _connect(self) -> None:
        self._network.connect(self._topology, self._loads, self._faults)

    def _integrate(self, seconds: float) -> None:
        while seconds > _INSTANT_S:
            span = min(seconds, _CHECK_EVERY_S, *self._clearing.values())
            self._system.integrate(span)
            seconds -= span
            self._check_rotors()
            self._clearing = {bus: left - span for bus, left in self._clearing.items()}
            for bus in [bus for bus, left in self._clearing.items() if left <= _INSTANT_S]:
                self._clear(bus)
                self._record("clear", f"bus{self._case.buses.number[bus]}")
                self._connect()

    def _check_rotors(self) -> None:
        if not np.isfinite(self._system.x).all():
            raise PowerFlowError("the machines' equations diverge; try a smaller inner_step_s")
        machines = self._machines
        for k in self._synchronism.update(self._network.island):
            self._record("out-of-step", self._name(k), "has lost synchronism")
        runaway = machines["running"] & (np.abs(machines["speed"]) > _TRIP_SPEED)
        for k in np.flatnonzero(runaway).tolist():
            words = f"is tripped, since its speed is off by {_TRIP_SPEED:.0%}"
            self._record("speed-trip", self._name(k), words)
            self._trip(k)
            self._connect()

    def _name(self, machine: int) -> str:
        return f"generator{self._start.generators[machine] + 1}"

    def _record(self, action: str, target: str, warning: str = "") -> None:
        self._raised_events.append(AppliedEvent(action, target, None, None))
        if warning:
            logger.warning("step %d: %s %s", self._step, target, warning)

    def _carry_out(self, event: Event) -> None:
        if event.generator is not None:
            if (k := self._position.get(event.generator - 1)) is not None:
                self._operate(k, event)
        elif event.action == "short-circuit":
            self._clear(bus := self._case.bus_index(event.bus or 0))
            self._faults[bus] = 1 / complex(event.r_pu, event.x_pu)
            self._clearing |= {bus: event.duration_s} if event.duration_s else {}
        elif event.action == "clear":
            self._clear(self._case.bus_index(event.bus or 0))
        else:
            where = slice(None) if event.bus is None else self._case.bus_index(event.bus)
            self._load_factor[where] *= event.load_factor

    def _operate(self, k: int, event: Event) -> None:
        m = self._machines[k]
        if event.action == "trip-generator":
            self._trip(k)
        elif event.action == "set-voltage":
            m["v_shift"] = event.vm_pu - self._vm_start[k]
        else:
            m["p_shift"] = (event.p_mw - self._p_start[k]) / self._case.base_mva / m["rating"]
            m["pm"] = self._pm_start[k] + m["p_shift"]  # a governor, if any, overwrites this

    def _trip(self, machine: int) -> None:
        self._machines["running"][machine] = False
        self._system.stop(machine)

    def _clear(self, bus: int) -> None:
        self._faults[bus] = 0
        self._clearing.pop(bus, None)

    def machines(self) -> list[MachineData]:
        return [
            MachineData(
                generator + 1,
                int(self._case.buses.number[m["bus"]]),
                " ".join(parts[role].model.name for role in ROLES if role in parts),
                float(m["rating"] * self._case.base_mva),
                float(m["inertia"]) if math.isfinite(m["inertia"]) else None,
                typical=int(not parts["generator"].line),
            )
            for generator, m, parts in zip(
                self._start.generators.tolist(), self._machines, self._start.parts, strict=True
            )
            if generator >= 0
        ]

    def _machine_states(self) -> MachineStates | None:
        m, rows = self._machines, self._start.generators + 1
        if not rows.any():
            return None
        field = np.where(np.isinf(m["field_time"]), np.nan, m["efd"])
        power = m["pm"] * m["rating"] * self._case.base_mva
        values = np.degrees(m["delta"]), 1 + m["speed"], power, field
        return MachineStates(rows, *np.where(m["running"], values, np.nan))


def _fleet(setup: Setup) -> Fleet:
    return read_fleet(setup.dyr, setup.plan.case, setup.scenario.dynamics.skip_models)
