"""The steady state that a power flow implies: who produces what, and every unit's states."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from grid.arrays import Complexes, Floats, Ints
from grid.case import BusType, Case
from grid.network import bus_admittance
from simulator.models.machines.fleet import (
    MODELS,
    Fleet,
    Part,
    is_external_grid,
    sensed_bus,
    typical,
)
from simulator.models.machines.network import Network
from simulator.models.machines.unit import MACHINE, ROLES, Fields, Role

logger = logging.getLogger(__name__)

_POWER_FACTOR = 0.85  # of a typical machine at its rating
_MOST_ABSORBED = 0.3  # reactive power, of the rating; beyond it the field would all but vanish
_NO_LIMIT_MW = 9000.0  # files write 9999 for none
_LEAST_RATING = 0.05  # of the mean output
_TRANSIENT_REACTANCE = 0.3  # of a classical machine whose case has no source impedance
_INFINITE_BUS_REACTANCE = 1e-5  # not 0, since a source enters Y as an admittance


@dataclass(frozen=True, eq=False)
class Start:
    """The machines, their states and the network at step 0."""

    generators: Ints  # by machine; −1 for the source of a case that has no generators
    parts: list[dict[Role, Part]]  # by machine
    states: list[dict[Role, list[float]]]
    machines: Fields
    loads: Complexes  # by bus, as admittances
    network: Network


def steady_start(
    case: Case, v: Complexes, fleet: Fleet, nominal_hz: float, load_model: str
) -> Start:
    """The machines at rest at the voltages v.

    Generators that are off, or in an island that is dead at the start, stay off.
    """
    table, vm = case.generators, np.where(v != 0, np.abs(v), 1)
    drawn = _load_power(case, vm)
    produced = v * (bus_admittance(case, case.topology) @ v).conj() + drawn
    generators = np.flatnonzero(table.running & (v[table.bus] != 0))
    if len(table.bus):
        buses, power = table.bus[generators], _outputs(case, generators, produced)
    else:
        buses = np.flatnonzero((case.buses.type == BusType.REFERENCE) & (v != 0))
        generators, power = np.full(len(buses), -1), produced[buses]

    machines, parts = np.zeros(len(buses), MACHINE), []
    least_rating = _LEAST_RATING * np.abs(power).sum() / max(len(power), 1) or 1.0
    for m, generator, bus, output in zip(
        _as_records(machines), generators.tolist(), buses, power, strict=True
    ):
        m.bus, m.sensed_bus, m.running, m.nominal_rad_s = bus, bus, True, 2 * math.pi * nominal_hz
        parts.append(
            _equip(m, case, generator, fleet.parts.get(generator, {}), output, least_rating)
        )
        m.emf = v[bus] + (output / v[bus]).conjugate() / m.rating / m.admittance
        for part in parts[-1].values():
            m.sensed_bus = m.sensed_bus if (bus := sensed_bus(part, case)) is None else bus

    # The network is solved for these sources, so that the power flow's tolerance starts no swing.
    loads, network = drawn.conj() / vm**2, Network(case, machines, v, load_model)
    machines["delta"] = math.pi / 2  # which puts the d axis on the real one
    network.connect(case.topology, loads, 0 * loads)
    network.solve()
    machines["pm"] = (machines["emf"] * machines["current"].conj()).real
    states = _start_units(parts, machines, generators)
    return Start(generators, parts, states, machines, loads, network)


def _as_records(machines: Fields) -> Fields:
    """As records whose fields can be set."""
    return machines.view(np.recarray)


def _load_power(case: Case, vm: Floats) -> Complexes:
    """By bus: what its ZIP load draws at this voltage magnitude."""
    buses = case.buses
    factor = 1 + 1j + buses.current_share * (vm - 1) + buses.impedance_share * (vm**2 - 1)
    return buses.load.real * factor.real + 1j * buses.load.imag * factor.imag


def _outputs(case: Case, generators: Ints, produced: Complexes) -> Complexes:
    """Each generator's power. Those that regulate share their bus's surplus by rating."""
    table = case.generators
    bus, power = table.bus[generators], table.power[generators]
    beyond = produced.copy()
    np.subtract.at(beyond, bus, power)
    weight = np.nan_to_num(table.rating[generators], nan=1.0)
    weight *= np.where(table.regulating[generators], 1, 1e-9)
    return power + beyond[bus] * weight / np.bincount(bus, weight)[bus]


def _equip(
    m: Fields,
    case: Case,
    generator: int,
    given: dict[Role, Part],
    output: complex,
    least_rating: float,
) -> dict[Role, Part]:
    """Returns the machine's parts, given or typical, and sets its rating and admittance."""
    table, parts = case.generators, dict(given)
    if not given and (generator < 0 or is_external_grid(case, generator)):
        m.rating, m.admittance = 1.0, 1 / (1j * _INFINITE_BUS_REACTANCE)
        return {"generator": Part(MODELS["GENCLS"], MODELS["GENCLS"].unit([0, 0]))}
    m.rating = np.nan_to_num(table.rating[generator], nan=1.0)
    source = table.source_impedance[generator]
    if not given:
        p_max = table.p_max[generator]
        p_max = p_max if p_max * case.base_mva < _NO_LIMIT_MW else 0
        stated = m.rating if m.rating != 1 else p_max / _POWER_FACTOR  # 1 is the files' default
        needed = max(abs(output) / _POWER_FACTOR, -output.imag / _MOST_ABSORBED)
        m.rating, source = max(stated, needed, least_rating), 0j
        parts["exciter"] = typical("SEXS")
        if output.real > 1e-6 * m.rating:
            parts["governor"] = typical("TGOV1")
            parts["governor"].unit.VMAX = max(min(p_max / m.rating or 1, 1), output.real / m.rating)
    unit = parts.setdefault("generator", typical("GENROU")).unit
    reactance = unit.Xd2 if "Xd2" in unit.dtype.names else np.nan_to_num(source.imag)
    m.admittance = 1 / complex(np.nan_to_num(source.real), reactance or _TRANSIENT_REACTANCE)
    return parts


def _start_units(
    parts: list[dict[Role, Part]], machines: Fields, generators: Ints
) -> list[dict[Role, list[float]]]:
    states: list[dict[Role, list[float]]] = [{} for _ in parts]
    widened = []
    for k, m in enumerate(_as_records(machines)):
        for role in filter(parts[k].__contains__, ROLES):
            model, unit = parts[k][role].model, parts[k][role].unit
            limits = (pair for pair in model.limits if unit[pair[1]] or not model.derives_limits)
            stated = {name: unit[name] for pair in limits for name in pair}
            unit.machine, states[k][role] = k, model.start(unit, m)
            moved = [name for name, was in stated.items() if abs(unit[name] - was) > 1e-6]
            if moved and parts[k][role].line:
                widened.append(f"{moved[0]} of generator {generators[k] + 1}'s {model.name}")
    if widened:
        more = f" and {len(widened) - 3} more" * (len(widened) > 3)
        words = "the power flow lies beyond some limits, which are widened to hold it: %s%s"
        logger.warning(words, ", ".join(widened[:3]), more)
    return states
