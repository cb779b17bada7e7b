"""A scenario checked against its case and files, ready to run."""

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
from grid.network import find_islands
from grid.parameters import PARAMETERS, has_parameter
from grid.powerflow import PowerFlowError, solve_power_flow
from grid.readers.cases import is_case_name, read_case
from grid.readers.profiles import Profiles, read_profiles
from grid.readers.psse.dyr import Dyr, read_dyr
from grid.transition import as_transition
from scenarios.assumptions import assumptions_of
from scenarios.files import Expand, open_scenario
from scenarios.plan import Plan
from scenarios.planning import make_plan
from scenarios.schema.disturbances import Event, Fault, LinkFault
from scenarios.schema.dynamics import models_with
from scenarios.schema.fields import FOREVER
from scenarios.schema.imperfections import InstrumentError, ModelError
from scenarios.schema.scenario import FORMAT, Scenario
from scenarios.switching import events_on_rows

_DRIFT_PU = 0.05  # a voltage this far from the power flow is outside the usual operating band


@dataclass(frozen=True, eq=False)
class Setup:
    """A validated scenario, with its plan and the files that its dynamics name."""

    source: str
    data: dict[str, Any]  # the file's keys, after any changes
    scenario: Scenario
    plan: Plan
    transitions: list[Complexes]  # F by step, repeating
    profiles: Profiles | None
    dyr: Dyr | None

    @property
    def settings(self) -> dict[str, Any]:
        """Every key with its value, defaults included."""
        return self.scenario.model_dump(mode="json")

    def with_seed(self, seed: int) -> "Setup":
        """Nothing that is worked out before a run depends on the seed."""
        scenario = self.scenario.model_copy(update={"seed": seed})
        return replace(self, data=self.data | {"seed": seed}, scenario=scenario)

    def too_late(self) -> list[str]:
        """A warning for each event or fault that begins after the last step."""
        scenario = self.scenario
        starts = [(place, event.step) for place, event in _numbered("events", scenario.events)]
        for key in ("faults", "links"):
            starts += [
                (place, fault.start) for place, fault in _numbered(key, getattr(scenario, key))
            ]
        return [
            f"{place} is at step {step}, past the last step, {scenario.steps - 1}, "
            "and never happens"
            for place, step in starts
            if step >= scenario.steps
        ]

    def unphysical_drift(self) -> str:
        """A warning if a real-time run's random walk will reach unphysical voltages."""
        dynamics, timing = self.scenario.dynamics, self.plan.timing
        walks = not dynamics.kind.has_loads and dynamics.noise != "none"
        walks &= self.scenario.is_simulated and all(np.all(f == 1) for f in self.transitions)
        steps = round(min(_DRIFT_PU / dynamics.isotropic_sigma, FOREVER) ** 2)
        if not (walks and timing.realtime and steps < timing.steps):
            return ""
        return (
            f"the linear model's voltages wander by {_DRIFT_PU} pu within {steps:,} steps, and on "
            'without bound; dynamics.model = "loads" keeps them physical'
        )

    def meters_of(self, rule: Fault | InstrumentError) -> Ints:
        """The positions of the simulated meters that a rule names. Names may hold * and ?."""
        names = [meter.name for meter in self.plan.meters[: self.plan.n_simulated]]
        chosen: set[int] = set()
        for pattern in rule.meters or ["*"]:
            found = [i for i, name in enumerate(names) if name == pattern]
            found = found or [
                i for i, n in enumerate(names) if fnmatchcase(n.lower(), pattern.lower())
            ]
            if not found:
                cause = f"no simulated meter is named {pattern!r}; {nearest(pattern, names)}"
                raise InputError(cause, place="meters")
            chosen.update(found)
        return np.array(sorted(chosen))

    def branches_of(self, rule: ModelError) -> Ints:
        """The positions of a rule's branches. One that it names must have a parameter to change."""
        case = self.plan.case
        if rule.branches == "all":
            return np.arange(case.n_branch)
        changed = (np.array(rule.factors) != 1) | (np.array(rule.sigmas) > 0)
        with located(place="branches"):
            found = np.unique([case.branch_index(branch) for branch in rule.branches])
            for branch in found[~(has_parameter(case)[found] & changed).any(axis=1)]:
                if names := " or ".join(np.array(PARAMETERS)[changed]):
                    raise InputError(f"branch {branch + 1} has no {names} that could be wrong")
        return found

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
        scenario = _with_nominal_frequency(_with_branch_rows(scenario, case), case)
        if scenario.dynamics.kind.swings:
            case = _with_spare_references(case)
        if scenario.is_simulated and not is_case_name(scenario.case):
            with suppress(PowerFlowError):  # which the plant reports, if it needs a power flow
                solve_power_flow(case, scenario.dynamics.q_limits)  # for its warnings
        with located(place="dynamics"):
            transitions = _transitions(scenario, case)
            profiles = _profiles(scenario, case, file.folder)
            dyr = None if (path := scenario.dynamics.dyr) is None else read_dyr(file.folder / path)
        plan = make_plan(
            file.name, scenario, case, file.folder, assumptions_of(scenario, case, transitions)
        )
        setup = Setup(file.source, file.data, scenario, plan, transitions, profiles, dyr)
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


def _with_nominal_frequency(scenario: Scenario, case: Case) -> Scenario:
    """Gives the grid and its PMUs one nominal frequency, if [dynamics] states or needs one."""
    dynamics = scenario.dynamics
    if not (dynamics.nominal_hz or dynamics.kind.swings):
        return scenario
    stated = {
        place: rule.nominal_hz
        for place, rule in _numbered("pmus", scenario.pmus)
        if "nominal_hz" in rule.model_fields_set
    }
    of_case = 50 if case.nominal_hz == 50 else 60 if case.nominal_hz == 60 else None
    if case.nominal_hz and not (of_case or dynamics.nominal_hz):
        cause = f"{case.name} is at {case.nominal_hz:g} Hz; machines run at 50 or 60, so choose one"
        raise InputError(cause, place="dynamics.nominal_hz")
    hz = dynamics.nominal_hz or of_case or next(iter(stated.values()), 60)
    for place, pmu_hz in stated.items():
        if pmu_hz != hz:
            cause = f"found {pmu_hz}, but the grid is at {hz} Hz; dynamics.nominal_hz sets both"
            raise InputError(cause, place=f"{place}.nominal_hz")
    nominal = {"nominal_hz": hz}
    pmus = [rule.model_copy(update=nominal) for rule in scenario.pmus]
    return scenario.model_copy(
        update={"dynamics": dynamics.model_copy(update=nominal), "pmus": pmus}
    )


def _with_spare_references(case: Case) -> Case:
    """Lets an island that is cut off take its largest running generator's bus as its reference."""
    generators = case.generators
    running = np.flatnonzero(
        generators.running & find_islands(case, case.topology).live[generators.bus]
    )
    order = running[np.argsort(-np.abs(generators.power[running]), kind="stable")]
    return replace(case, spare_references=tuple(generators.bus[order].tolist()))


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


def _check_disturbances(setup: Setup) -> None:
    scenario, case = setup.scenario, setup.plan.case
    for place, event in _numbered("events", scenario.events):
        with located(place=place):
            _check_event(event, case, scenario)
    if scenario.controls.generators and "set-power" not in scenario.dynamics.kind.actions:
        raise InputError(f"this needs {models_with('set-power')}", place="controls.generators")
    for place, fault in _numbered("faults", scenario.faults):
        with located(place=place):
            for bus in fault.buses:
                case.bus_index(bus)
            setup.meters_of(fault)
    for place, instrument in _numbered("instruments", scenario.instruments):
        with located(place=place):
            setup.meters_of(instrument)
    for place, rule in _numbered("model_error", scenario.model_error):
        with located(place=place):
            setup.branches_of(rule)
    for place, link in _numbered("links", scenario.links):
        with located(place=place):
            setup.devices_of(link)


def _check_event(event: Event, case: Case, scenario: Scenario) -> None:
    if event.branch is not None:
        return
    if event.action not in scenario.dynamics.kind.actions:
        raise InputError(f"{event.action} needs {models_with(event.action)}", place="action")
    if event.bus is not None:
        bus = case.bus_index(event.bus)
        if event.action in ("load", "trip-load") and not case.buses.load[bus]:
            raise InputError(f"bus {event.bus} has no load to scale", place="bus")
        if event.action == "clear" and not any(
            (other.action, other.bus) == ("short-circuit", event.bus) and other.step < event.step
            for other in scenario.events
        ):
            raise InputError(f"bus {event.bus} has had no short circuit by then", place="bus")
    if event.generator is not None:
        index = case.generator_index(event.generator)
        if event.action == "set-voltage" and not case.generators.regulating[index]:
            raise InputError(f"generator {event.generator} does not control its bus's voltage")


def _numbered(key: str, items: Iterable[Any]) -> Iterator[tuple[str, Any]]:
    return ((f"{key}[{number}]", item) for number, item in enumerate(items, 1))
