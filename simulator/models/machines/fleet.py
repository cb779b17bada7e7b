"""Which models make up each machine: those of a .dyr file, or typical ones."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from grid.case import BusType, Case
from grid.errors import InputError, located
from grid.readers.psse.dyr import Dyr, DyrRecord
from simulator.models.machines import exciters, generators, governors, stabilisers
from simulator.models.machines.unit import Fields, Role, UnitModel

MODELS = {
    model.name: model
    for model in (
        *(generators.GENCLS, generators.GENROU, generators.GENSAL),
        *(exciters.SEXS, exciters.IEEET1, exciters.IEEEX1, exciters.EXDC2, exciters.ESAC1A),
        *(governors.TGOV1, governors.GAST, governors.HYGOV),
        stabilisers.IEEEST,
    )
}
EVERY_UNKNOWN = "UNKNOWN"  # in skip_models: every model that is not in MODELS

# A steam unit. Its damping stands for the stabiliser and the loads' response, which it lacks.
_TYPICAL = {
    "GENROU": [6.5, 0.04, 0.6, 0.06, 4.5, 2, 1.8, 1.7, 0.3, 0.55, 0.22, 0.15, 0.08, 0.3],
    "SEXS": [0.1, 10, 100, 0.05, 0, 5],
    "TGOV1": [0.05, 0.5, 1, 0, 2.1, 7, 0],
}


@dataclass(frozen=True, eq=False)
class Part:
    """A machine's generator, governor, stabiliser or exciter: a model with its parameters."""

    model: UnitModel
    unit: Fields
    line: int = 0  # in the .dyr file; 0 for typical data


@dataclass
class Fleet:
    """The parts that a .dyr file gives, by generator and role."""

    parts: dict[int, dict[Role, Part]] = field(default_factory=lambda: defaultdict(dict))
    skipped: Counter[str] = field(default_factory=Counter)  # records, by model


def typical(name: str) -> Part:
    return Part(MODELS[name], MODELS[name].unit(_TYPICAL[name]))


def is_external_grid(case: Case, generator: int) -> bool:
    """Whether it stands at a reference bus and has neither MBASE nor Pmax.

    Unless a .dyr file gives it models, it is simulated as an infinite bus.
    """
    table = case.generators
    unrated = np.isnan([table.rating[generator], table.p_max[generator]]).all()
    return bool(unrated and case.buses.type[table.bus[generator]] == BusType.REFERENCE)


def has_exciter(fleet: Fleet, case: Case, generator: int) -> bool:
    if given := fleet.parts.get(generator):
        return "exciter" in given
    return not is_external_grid(case, generator)


def read_fleet(dyr: Dyr | None, case: Case, skip: list[str]) -> Fleet:
    """The parts that the file gives, by generator."""
    fleet, names = Fleet(), {name.strip().upper() for name in skip}
    if dyr is None:
        return fleet
    at_bus = _identifiers(case)
    with located(dyr.source):
        unknown = [r for r in dyr.records if not _is_known(r) and r.model not in names]
        if unknown and EVERY_UNKNOWN not in names:
            raise _unknown_models(unknown)
        for record in dyr.records:
            if not _is_known(record) or record.model in names:
                fleet.skipped[record.model] += 1
                continue
            try:
                _add(fleet, record, case, at_bus)
            except InputError as error:
                raise record.record.error(error.cause) from None
        for parts in fleet.parts.values():
            _check_together(parts)
    return fleet


def _is_known(record: DyrRecord) -> bool:
    return record.model in MODELS and not record.is_user_written


def _unknown_models(records: list[DyrRecord]) -> InputError:
    first = {record.model: record.record.line for record in reversed(records)}
    names = sorted(first, key=first.__getitem__)
    others = ", ".join(f"{name} (line {first[name]})" for name in names[1:20])
    listed = ", ".join(f'"{name}"' for name in names)
    return records[0].record.error(
        f"gridloop has no model {names[0]}{', nor ' * bool(others)}{others}; it has "
        f"{', '.join(MODELS)}. To run without, set dynamics.skip_models = [{listed}]"
    )


def _identifiers(case: Case) -> dict[int, dict[str, int]]:
    """By bus and identifier: the generator. Where the case has none, they count from 1."""
    found: dict[int, dict[str, int]] = defaultdict(dict)
    for generator, (bus, name) in enumerate(
        zip(case.generators.bus.tolist(), case.generators.name, strict=True)
    ):
        number, _, identifier = name.partition("-")
        named = number == str(case.buses.number[bus])
        found[bus][identifier.upper() if named else str(len(found[bus]) + 1)] = generator
    return found


def _add(fleet: Fleet, record: DyrRecord, case: Case, at_bus: dict[int, dict[str, int]]) -> None:
    machines, model = at_bus[case.bus_index(record.bus)], MODELS[record.model]
    if record.machine not in machines:
        there = f"it has {', '.join(map(repr, machines))}" if machines else "it has none"
        raise InputError(f"bus {record.bus} has no machine {record.machine!r}; {there}")
    parts = fleet.parts[machines[record.machine]]
    if model.role in parts:
        raise InputError(f"line {parts[model.role].line} has given this machine its {model.role}")
    part = parts[model.role] = Part(model, model.unit(record.values), record.record.line)
    sensed_bus(part, case)  # refuses a bus that the case lacks, while the line is known


def sensed_bus(part: Part, case: Case) -> int | None:
    """The index of the remote bus from which a unit takes its input, if it has one."""
    number = "remote_bus" in part.unit.dtype.names and part.unit.remote_bus
    return case.bus_index(int(number)) if number else None


def _check_together(parts: dict[Role, Part]) -> None:
    if "generator" in parts and "exciter" in parts and not parts["generator"].model.states:
        cause = f"the machine of line {parts['generator'].line} has no field winding to excite"
        raise InputError(cause, place=f"line {parts['exciter'].line}")


def notes(fleet: Fleet, dyr: Dyr | None, case: Case) -> list[str]:
    """Warnings about records that are left out, and generators that have none."""
    if dyr is None:
        return []
    found = [f"left out: {count} × {name}" for name, count in fleet.skipped.items()]
    running = np.flatnonzero(case.generators.running).tolist()
    if lacking := [k for k in running if "generator" not in fleet.parts.get(k, {})]:
        rows = ", ".join(str(k + 1) for k in lacking[:10]) + ", ..." * (len(lacking) > 10)
        found.append(f"generators without a machine model get typical data (rows {rows})")
    return [f"{dyr.source}: {words}" for words in found]
