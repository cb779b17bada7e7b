"""Turns meter and PMU rules into meters at places of the case."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np

from grid.arrays import Complexes
from grid.case import Case
from grid.errors import InputError
from grid.flows import branch_flows
from grid.meters import ANGLE_KINDS, VOLTAGE_KINDS, End, Kind, Meter
from grid.naming import FoundBranch
from grid.network import bus_admittance, conducting, find_islands
from grid.powerflow import PowerFlowError, operating_point
from grid.readers.meter_list import read_tags
from scenarios.schema.fields import BranchSelection, Selection
from scenarios.schema.metering import MeterRule, PmuRule

FULL_SCALE_MARGIN = 1.5  # an instrument's full scale, over what it carries in the base case
_DEFAULT_CLASS = 1.0  # for a listed meter without a sigma


@dataclass(frozen=True)
class ListedMeter:
    """A meter, with the number of its RTU if its rule or file gives one."""

    meter: Meter
    rtu: int | None


@dataclass(frozen=True)
class Place:
    """A bus by its number, or an end of a branch by its row."""

    bus: int | None = None
    branch: int | None = None
    end: End | None = None

    @classmethod
    def of(cls, meter: Meter) -> "Place":
        return cls(meter.bus, meter.row or None, meter.end)

    def meter(self, kind: Kind, sigma: float) -> Meter:
        return Meter(kind, sigma, self.bus, self.branch, self.end)


class Ratings:
    """The currents that instruments are sized for: those of the case's own power flow."""

    def __init__(self, case: Case) -> None:
        self.case = case

    @cached_property
    def _currents(self) -> dict[End | None, Complexes]:
        case = self.case
        try:
            v = operating_point(case)
        except PowerFlowError as error:
            raise InputError(f"meters are sized by the case's power flow, but {error}") from None
        near, far = branch_flows(case, case.topology, v).current
        return {None: bus_admittance(case, case.topology) @ v, "from": near, "to": far}

    @cached_property
    def _smallest(self) -> float:
        """A tenth of the mean branch current, so that an idle place gets a usable instrument."""
        return 0.1 * float(np.abs(self._currents["from"]).mean()) or 0.01

    def current(self, place: Place) -> float:
        """Per-unit; at about 1 pu of voltage it is the rated power too."""
        if place.branch is None:
            index = self.case.bus_index(place.bus or 0)
        else:
            index = self.case.branch_index(place.branch)
        return max(float(abs(self._currents[place.end][index])), self._smallest)


def select_buses(case: Case, selection: Selection) -> list[int]:
    """Bus numbers. "all" leaves out those that are dead from the start."""
    if selection == "all":
        return case.buses.number[find_islands(case, case.topology).live].tolist()
    return [_whole_bus(case, number) for number in selection]


def _whole_bus(case: Case, number: int) -> int:
    """A simulated meter reads all the busbars that closed switches join, so it names their bus."""
    return int(case.buses.number[case.bus_index(number)])


def _branch_ends(case: Case, selection: BranchSelection, end: str) -> list[Place]:
    """The selection "all" leaves out the branches that are open from the start."""
    if selection == "all":
        found = [FoundBranch(k) for k in np.flatnonzero(conducting(case, case.topology)).tolist()]
    else:
        found = [case.directory.find_branch(name) for name in selection]
    ends = ("from", "to") if end == "both" else (end,)
    return [
        Place(None, branch.position + 1, cast(End, branch.end(end)))
        for branch in found
        for end in ends
    ]


def count_meters(rules: Sequence[MeterRule], case: Case) -> int:
    """An upper bound on the meters that the rules place, apart from those listed in files."""
    total = 0.0
    for rule in rules:
        everywhere, chosen = (
            (case.n_bus, rule.buses) if rule.buses else (case.n_branch, rule.branches)
        )
        places = everywhere if chosen == "all" else len(chosen or ())
        total += rule.share * places * (1 + (rule.end == "both")) * len(rule.kinds)
    return round(total)


def _listed_meters(path: Path, ratings: Ratings, rtu: int | None) -> Iterator[ListedMeter]:
    for tag in read_tags(path, ratings.case, named=False):
        if isinstance(meter := tag.source, Meter):
            bus = None if meter.bus is None else _whole_bus(ratings.case, meter.bus)
            sigma = (
                tag.sigma
                if tag.sigma > 0
                else _class_sigma(_DEFAULT_CLASS, meter.kind, Place.of(meter), ratings)
            )
            yield ListedMeter(replace(meter, bus=bus, sigma=sigma), tag.rtu or rtu)


def place_meters(rule: MeterRule, ratings: Ratings, folder: Path) -> list[ListedMeter]:
    case = ratings.case
    if rule.file is not None:
        return list(_listed_meters(folder / rule.file, ratings, rule.rtu))
    if rule.branches is None:
        places = [Place(bus) for bus in select_buses(case, rule.buses or "all")]
    else:
        places = _branch_ends(case, rule.branches, rule.end)
    # The run's seed is not used, so that the register map is the same for every run.
    order = np.random.default_rng(rule.share_seed).permutation(len(places))
    kept = sorted(order[: round(rule.share * len(places))])
    return [
        ListedMeter(places[i].meter(kind, _sigma(rule, kind, places[i], ratings)), rule.rtu)
        for i in kept
        for kind in rule.kinds
    ]


def _sigma(rule: MeterRule, kind: Kind, place: Place, ratings: Ratings) -> float:
    if rule.accuracy_class is None:
        assert rule.sigma is not None
        return math.radians(rule.sigma) if kind in ANGLE_KINDS else rule.sigma
    return _class_sigma(rule.accuracy_class, kind, place, ratings)


def _class_sigma(accuracy_class: float, kind: Kind, place: Place, ratings: Ratings) -> float:
    relative = accuracy_class / 100 / 3  # the class is the error limit, taken as 3σ
    if kind in VOLTAGE_KINDS or kind in ANGLE_KINDS:
        return 2 * relative if kind == "vm2" else relative
    return relative * FULL_SCALE_MARGIN * ratings.current(place)


def phasor_meters(
    place: Place, is_voltage: bool, tve_percent: float, ratings: Ratings
) -> tuple[Meter, Meter]:
    """Magnitude and angle, with errors that make this RMS total vector error at rated size."""
    sigma = tve_percent / 100 / math.sqrt(2)
    if is_voltage:
        return place.meter("vm", sigma), place.meter("va", sigma)
    return place.meter("im", sigma * ratings.current(place)), place.meter("ia", sigma)


def place_pmus(rule: PmuRule, ratings: Ratings) -> Iterator[tuple[int, list[Meter]]]:
    """For each PMU its bus and its meters: the voltage first, then each branch's current."""
    case = ratings.case
    buses = (
        select_buses(case, rule.buses) if rule.buses else _greedy_pmu_buses(case, rule.count or 1)
    )
    on = conducting(case, case.topology)
    ends: dict[End, np.ndarray] = {"from": case.branches.from_bus, "to": case.branches.to_bus}
    for bus in buses:
        meters = list(phasor_meters(Place(bus), True, rule.tve_percent, ratings))
        for end, at in ends.items() if rule.currents else ():
            for index in np.flatnonzero(on & (at == case.bus_index(bus))).tolist():
                place = Place(branch=index + 1, end=end)
                meters += phasor_meters(place, False, rule.tve_percent, ratings)
        yield bus, meters


def _greedy_pmu_buses(case: Case, count: int) -> list[int]:
    """Greedy PMU placement: each pick observes the most buses that are still unobserved."""
    free = find_islands(case, case.topology).live.copy()
    if count > free.sum():
        raise InputError(f"found {count}; {case.name} has {free.sum()} live buses", place="count")
    adjacency = (bus_admittance(case, case.topology) != 0).astype(float)
    unobserved, picks = np.ones(case.n_bus), []
    for _ in range(count):
        pick = int(np.argmax(np.where(free, adjacency @ unobserved, -1)))
        unobserved[adjacency[[pick]].indices], free[pick] = 0, False
        picks.append(pick)
    return case.buses.number[sorted(picks)].tolist()
