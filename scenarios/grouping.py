"""Shares meters, breakers and controls out among RTUs."""

from collections.abc import Sequence
from itertools import count

import numpy as np

from grid.arrays import Ints
from grid.case import Case
from grid.errors import InputError, located
from grid.graphs import components
from grid.readers.meter_list import Switch
from scenarios.placement import ListedMeter
from scenarios.plan import ListedPoint, Rtu
from scenarios.schema.fields import BranchSelection
from scenarios.schema.metering import Controls
from scenarios.schema.scenario import Scenario

UNITS_PER_PORT = 247  # Modbus unit identifiers run from 1 to this
MAX_RTUS = 100 * UNITS_PER_PORT


def group_rtus(
    case: Case,
    meters: Sequence[ListedMeter],
    scenario: Scenario,
    laid_out: Sequence[ListedPoint],
    outside: Sequence[ListedPoint],
) -> tuple[Rtu, ...]:
    """RTUs by number. Those that no rule numbered take the lowest free numbers, in bus order.

    A breaker or tap that a point list gives is served by no other RTU.
    """
    given = {point.source for point in (*laid_out, *outside)}
    site = _sites(case, scenario.rtus.group).tolist()
    branch_site = [site[bus] for bus in case.branches.from_bus.tolist()]
    by_site: dict[int, Rtu] = {}
    by_number: dict[int, Rtu] = {}

    def at(label: int) -> Rtu:
        return by_site.setdefault(label, Rtu(0))

    for position, (meter, number) in enumerate((m.meter, m.rtu) for m in meters):
        if number is None:
            at(site[meter.bus_index(case)]).meters.append(position)
        else:
            by_number.setdefault(number, Rtu(number)).meters.append(position)
    breakers, taps, generators = _controlled(case, scenario.controls)
    if _serves_switches(scenario):
        tapped = {*taps, *(event.row - 1 for event in scenario.events if event.action == "tap")}
        for branch, label in enumerate(branch_site):
            if Switch("breaker", branch) not in given:
                at(label).breakers.append(branch)
            has_tap = case.branches.transformer[branch] or branch in tapped
            if has_tap and Switch("tap", branch) not in given:
                at(label).taps.append(branch)
    for branch in breakers:
        at(branch_site[branch]).breaker_controls.append(branch)
    for branch in taps:
        at(branch_site[branch]).tap_controls.append(branch)
    for generator in generators:
        at(site[case.generators.bus[generator]]).generator_controls.append(generator)

    unnumbered = [by_site[label] for label in sorted(by_site)]
    for rtu in _laid_out_rtus(laid_out, breakers):
        if not rtu.number:
            unnumbered.append(rtu)
        elif by_number.setdefault(rtu.number, rtu) is not rtu:
            cause = f"it has a unit {rtu.number}, and a meter rule gives that RTU other meters"
            raise InputError(cause, place="rtus.points")
    free = (number for number in count(1) if number not in by_number)
    for rtu in unnumbered:
        rtu.number = next(free)
    rtus = sorted([*unnumbered, *by_number.values()], key=lambda rtu: rtu.number)
    if rtus and rtus[-1].number > MAX_RTUS:
        cause = f"there is an RTU {rtus[-1].number}, and the limit is {MAX_RTUS}; use fewer"
        raise InputError(cause, place="rtus.group")
    return tuple(rtus)


def _laid_out_rtus(points: Sequence[ListedPoint], controlled: list[int]) -> list[Rtu]:
    """One RTU for each unit of a point list.

    A unit from 1 to 247 at the list's first host and port keeps that as its number. Any other
    has the number 0, for the caller to replace.
    """
    rtus: dict[str, Rtu] = {}
    for point in points:
        first = (point.host, point.port) == (points[0].host, points[0].port)
        number = point.unit * (first and point.unit <= UNITS_PER_PORT)
        rtu = rtus.setdefault(point.device, Rtu(number))
        rtu.listed.append(point)
        if isinstance(point.source, int):
            rtu.meters.append(point.source)
        elif point.takes_commands and point.source.branch in controlled:
            rtu.breaker_controls.append(point.source.branch)
    return list(rtus.values())


def _serves_switches(scenario: Scenario) -> bool:
    if scenario.rtus.switches is not None:
        return scenario.rtus.switches
    return (
        any(event.branch is not None for event in scenario.events)
        or any(fault.kind == "breaker" for fault in scenario.faults)
        or bool(scenario.controls.breakers or scenario.controls.taps)
    )


def _sites(case: Case, group: str | int) -> Ints:
    """By bus: a label that is the same for buses on one RTU."""
    if group == "area":
        return case.buses.area
    if group == "bus":
        return np.arange(case.n_bus)
    if isinstance(group, int):
        return np.arange(case.n_bus) * min(group, case.n_bus) // case.n_bus
    joins = case.branches.transformer
    return components(case.n_bus, case.branches.from_bus[joins], case.branches.to_bus[joins])


def _controlled(case: Case, controls: Controls) -> tuple[list[int], list[int], list[int]]:
    def branches(key: str, selection: BranchSelection | None) -> list[int]:
        if selection == "all":
            return list(range(case.n_branch))
        position = case.directory.breaker_position if key == "breakers" else case.branch_index
        with located(place=f"controls.{key}"):
            return sorted({position(row) for row in selection or ()})

    if controls.generators == "all":
        generators = np.flatnonzero(case.generators.running).tolist()
    else:
        with located(place="controls.generators"):
            generators = sorted({case.generator_index(row) for row in controls.generators or ()})
    return branches("breakers", controls.breakers), branches("taps", controls.taps), generators
