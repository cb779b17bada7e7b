"""A scenario checked against its case and files, ready to run."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from grid.arrays import Complexes, Ints
from grid.case import Case
from grid.errors import InputError, located, nearest
from grid.powerflow import PowerFlowError, solve_power_flow
from grid.readers.cases import is_case_name, read_case
from grid.readers.profiles import Profiles, read_profiles
from grid.transition import as_transition
from scenarios.files import Expand, open_scenario
from scenarios.plan import Plan
from scenarios.planning import make_plan
from scenarios.schema.disturbances import Event, Fault, LinkFault
from scenarios.schema.dynamics import ModelKind, models_with
from scenarios.schema.fields import FOREVER
from scenarios.schema.scenario import FORMAT, Scenario
from scenarios.switching import events_on_rows

_DRIFT_PU = 0.05


@dataclass(frozen=True, eq=False)
class Setup:
    source: str
    data: dict[str, Any]  # the file's keys, after any changes
    scenario: Scenario
    plan: Plan
    transitions: list[Complexes]  # F by step, repeating
    profiles: Profiles | None

    @property
    def settings(self) -> dict[str, Any]:
        """Every key with its value, defaults included."""
        return self.scenario.model_dump(mode="json")

    def with_seed(self, seed: int) -> "Setup":
        """Nothing that is worked out before a run depends on the seed."""
        scenario = self.scenario.model_copy(update={"seed": seed})
        return replace(self, data=self.data | {"seed": seed}, scenario=scenario)

    def too_late(self) -> list[str]:
        """The events and faults that begin after the last step."""
        scenario = self.scenario
        starts = [(place, own.step) for place, own in _numbered("events", scenario.events)]
        for key in ("faults", "links"):
            starts += [(place, own.start) for place, own in _numbered(key, getattr(scenario, key))]
        return [
            f"{place} is at step {step}, past the last step, {scenario.steps - 1}, "
            "and never happens"
            for place, step in starts
            if step >= scenario.steps
        ]

    def unphysical_drift(self) -> str:
        """Words for a real-time run whose random walk would leave all physical voltages behind."""
        dynamics, timing = self.scenario.dynamics, self.plan.timing
        walks = not dynamics.kind.has_loads and dynamics.noise != "none"
        walks &= self.scenario.is_simulated and all(np.all(f == 1) for f in self.transitions)
        steps = round((_DRIFT_PU / dynamics.isotropic_sigma) ** 2)
        if not (walks and timing.realtime and steps < timing.steps):
            return ""
        return (
            f"the linear model's voltages wander by {_DRIFT_PU} pu within {steps:,} steps, and on "
            'without bound; dynamics.model = "loads" keeps them physical'
        )

    def meters_of(self, fault: Fault) -> Ints:
        """The simulated meters that a fault may strike. Names may hold * and ?."""
        names = [meter.name for meter in self.plan.meters[: self.plan.n_simulated]]
        chosen: set[int] = set()
        for pattern in fault.meters or ["*"]:
            found = [i for i, name in enumerate(names) if name == pattern]
            found = found or [
                i for i, n in enumerate(names) if fnmatchcase(n.lower(), pattern.lower())
            ]
            if not found:
                cause = f"no simulated meter is named {pattern!r}; {nearest(pattern, names)}"
                raise InputError(cause, place="meters")
            chosen.update(found)
        return np.array(sorted(chosen))

    def devices_of(self, fault: LinkFault) -> list[str]:
        if fault.rtus is not None:
            key, wanted, known = "rtus", fault.rtus, {r.number: r.name for r in self.plan.rtus}
        else:
            key, wanted, known = "pmus", fault.pmus or [], {p.bus: p.name for p in self.plan.pmus}
        if not known:
            raise InputError("this scenario has none", place=key)
        for number in () if wanted == "all" else wanted:
            if number not in known:
                what = "RTU" if key == "rtus" else "PMU at bus"
                choices = ", ".join(map(str, list(known)[:30]))
                raise InputError(f"there is no {what} {number}; choose from {choices}", place=key)
        return [name for number, name in known.items() if wanted == "all" or number in wanted]


def load_setup(
    name: str | Path, changes: Iterable[str] = (), expand: Expand | None = None
) -> Setup:
    file = open_scenario(name, changes, expand)
    with located(file.source):
        if isinstance(version := file.data.get("format"), int) and version > FORMAT:
            cause = f"format {version} is from a newer gridloop; this one reads up to {FORMAT}"
            raise InputError(cause, place="format")
        scenario = Scenario.check(file.data)
        with located(place="case"):
            case = read_case(scenario.case, file.folder)
        scenario = _with_branch_rows(scenario, case)
        if scenario.is_simulated and not is_case_name(scenario.case):
            with suppress(PowerFlowError):  # which the plant reports, if it needs a power flow
                solve_power_flow(case, scenario.dynamics.q_limits)  # for its warnings
        with located(place="dynamics"):
            transitions = _transitions(scenario, case)
            profiles = _profiles(scenario, case, file.folder)
        plan = make_plan(
            file.name, scenario, case, file.folder, _assumptions(scenario, case, transitions)
        )
        setup = Setup(file.source, file.data, scenario, plan, transitions, profiles)
        _check_disturbances(setup)
    return setup


def _with_branch_rows(scenario: Scenario, case: Case) -> Scenario:
    events, faults = events_on_rows(scenario.events, case), []
    for place, fault in _numbered("faults", scenario.faults):
        if fault.branch is not None:
            with located(place=place):
                row = case.directory.find_switched(fault.branch).position + 1
            fault = fault.model_copy(update={"branch": row})
        faults.append(fault)
    return scenario.model_copy(update={"events": events, "faults": faults})


def _transitions(scenario: Scenario, case: Case) -> list[Complexes]:
    if scenario.dynamics.transitions is None:
        with located(place="transition"):
            return [as_transition(scenario.dynamics.transition, case.n_bus)]
    transitions = []
    for place, entry in _numbered("transitions", scenario.dynamics.transitions):
        with located(place=place):
            transitions.append(as_transition(entry, case.n_bus))
    return transitions


def _profiles(scenario: Scenario, case: Case, folder: Path) -> Profiles | None:
    dynamics = scenario.dynamics
    for place, plant in _numbered("renewables", dynamics.renewables):
        with located(place=f"{place}.bus"):
            case.bus_index(plant.bus)
    if dynamics.profiles is None:
        return None
    profiles = read_profiles(folder / dynamics.profiles, case, dynamics.date_order)
    last = scenario.steps - 1
    if not profiles.covers(last, last * scenario.step_s):
        most = int(profiles.times[-1] / (1 if profiles.by_step else scenario.step_s)) + 1
        steps = "no end" if scenario.steps == FOREVER else scenario.steps
        cause = f"{dynamics.profiles} covers {most} steps, and the run has {steps}"
        raise InputError(cause + "; lower steps or extend the file", place="profiles")
    return profiles


@dataclass(frozen=True, eq=False)
class _Cycle:
    transitions: list[Complexes]

    def __call__(self, step: int) -> Complexes:
        return self.transitions[step % len(self.transitions)]


def _assumptions(scenario: Scenario, case: Case, transitions: list[Complexes]) -> dict[str, Any]:
    """What every estimator is told of the dynamics: their law and statistics, never their draws."""
    dynamics = scenario.dynamics
    if not scenario.is_simulated and "dynamics" not in scenario.model_fields_set:
        return {}  # a real grid, of which nothing has been said
    if not dynamics.kind.has_loads:
        f = transitions[0] if len(transitions) == 1 else _Cycle(transitions)
        # This law keeps no power balance, not even at a star point.
        unbalanced = {"zero_injection": False} if case.buses.added.any() else {}
        return {"transition": f, "process_sigma": dynamics.isotropic_sigma, **unbalanced}
    # The daily shapes move by about 5% in a typical hour, and a profile is allowed as much.
    moving = dynamics.daily_shape != "flat" or dynamics.profiles is not None
    drift = min(0.05 * scenario.step_s / 3600, 0.3) * moving
    weather = 0.25 * math.sqrt(min(scenario.step_s / 3600, 1)) / case.base_mva
    capacity: dict[int, float] = {}
    for plant in dynamics.renewables:
        capacity[plant.bus] = capacity.get(plant.bus, 0) + plant.capacity_mw
    return {
        "load_sigma": max(math.hypot(dynamics.load_sigma, drift), 1e-4),
        "injection_sigma": {bus: weather * size for bus, size in capacity.items()},
    }


def _check_disturbances(setup: Setup) -> None:
    scenario, case = setup.scenario, setup.plan.case
    for place, event in _numbered("events", scenario.events):
        with located(place=place):
            _check_event(event, case, scenario.dynamics.kind)
    if scenario.controls.generators and "set-power" not in scenario.dynamics.kind.actions:
        raise InputError(f"this needs {models_with('set-power')}", place="controls.generators")
    for place, fault in _numbered("faults", scenario.faults):
        with located(place=place):
            for bus in fault.buses:
                case.bus_index(bus)
            setup.meters_of(fault)
    for place, link in _numbered("links", scenario.links):
        with located(place=place):
            setup.devices_of(link)


def _check_event(event: Event, case: Case, model: ModelKind) -> None:
    if event.branch is not None:
        return
    if event.action not in model.actions:
        raise InputError(f"{event.action} needs {models_with(event.action)}", place="action")
    if event.bus is not None and not case.buses.load[case.bus_index(event.bus)]:
        raise InputError(f"bus {event.bus} has no load to scale", place="bus")
    if event.generator is not None:
        index = case.generator_index(event.generator)
        if event.action == "set-voltage" and not case.generators.regulating[index]:
            raise InputError(f"generator {event.generator} does not control its bus's voltage")


def _numbered(key: str, items: Iterable[Any]) -> Iterator[tuple[str, Any]]:
    return ((f"{key}[{number}]", item) for number, item in enumerate(items, 1))
