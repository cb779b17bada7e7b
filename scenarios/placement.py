"""Turns meter and PMU rules into meters at places of the case."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from grid.arrays import Complexes
from grid.case import Case
from grid.errors import InputError
from grid.meters import ANGLE_KINDS, VOLTAGE_KINDS, End, Kind, Meter
from grid.network import branch_admittances, bus_admittance, conducting, find_islands
from grid.powerflow import PowerFlowError, operating_point
from grid.readers.meter_list import ListedMeter, read_meter_list
from scenarios.schema.fields import Selection
from scenarios.schema.metering import MeterRule, PmuRule

FULL_SCALE_MARGIN = 1.5


@dataclass(frozen=True)
class Place:
    bus: int | None = None
    branch: int | None = None
    end: End | None = None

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
        y = branch_admittances(case, case.topology)
        near, far = v[case.branches.from_bus], v[case.branches.to_bus]
        return {
            None: bus_admittance(case, case.topology) @ v,
            "from": y.ff * near + y.ft * far,
            "to": y.tf * near + y.tt * far,
        }

    @cached_property
    def _smallest(self) -> float:
        """A place that carries nothing still gets an instrument of a usual size."""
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
    for number in selection:
        case.bus_index(number)
    return selection


def select_branches(case: Case, selection: Selection) -> list[int]:
    """Branch rows. "all" leaves out those that are open from the start."""
    if selection == "all":
        return (np.flatnonzero(conducting(case, case.topology)) + 1).tolist()
    for row in selection:
        case.branch_index(row)
    return selection


def place_meters(rule: MeterRule, ratings: Ratings, folder: Path) -> list[ListedMeter]:
    case = ratings.case
    if rule.file is not None:
        listed = read_meter_list(folder / rule.file, case)
        return [ListedMeter(entry.meter, entry.rtu or rule.rtu) for entry in listed]
    if rule.branches is None:
        places = [Place(bus) for bus in select_buses(case, rule.buses or "all")]
    else:
        ends: tuple[End, ...] = ("from", "to") if rule.end == "both" else (rule.end,)
        rows = select_branches(case, rule.branches)
        places = [Place(branch=row, end=end) for row in rows for end in ends]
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
    relative = rule.accuracy_class / 100 / 3  # the class is the error limit, taken as 3σ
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
    buses = select_buses(case, rule.buses) if rule.buses else _widest_view(case, rule.count or 1)
    on = conducting(case, case.topology)
    ends: dict[End, np.ndarray] = {"from": case.branches.from_bus, "to": case.branches.to_bus}
    for bus in buses:
        meters = list(phasor_meters(Place(bus), True, rule.tve_percent, ratings))
        for end, at in ends.items() if rule.currents else ():
            for index in np.flatnonzero(on & (at == case.bus_index(bus))).tolist():
                place = Place(branch=index + 1, end=end)
                meters += phasor_meters(place, False, rule.tve_percent, ratings)
        yield bus, meters


def _widest_view(case: Case, count: int) -> list[int]:
    """Buses picked one by one, each with the most neighbours that no earlier pick sees."""
    free = find_islands(case, case.topology).live.copy()
    if count > free.sum():
        raise InputError(f"found {count}; {case.name} has {free.sum()} live buses", place="count")
    sees = (bus_admittance(case, case.topology) != 0).astype(float)
    unseen, picks = np.ones(case.n_bus), []
    for _ in range(count):
        pick = int(np.argmax(np.where(free, sees @ unseen, -1)))
        unseen[sees[[pick]].indices], free[pick] = 0, False
        picks.append(pick)
    return case.buses.number[sorted(picks)].tolist()
