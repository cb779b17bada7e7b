"""An RTU's typed points and controls, and their numbers as signals."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grid.arrays import Floats, Ints
from grid.readers.meter_list import Switch
from gridloop.wire.signals import TAP_RATIOS, Setpoint, name_of, points_of, setpoints_of, signal_of
from protocols.telecontrol.reporting import Table
from protocols.telecontrol.station import ControlKind
from protocols.telecontrol.values import CLOSED, OPEN
from scenarios.plan import Plan, Rtu, TypedPoint

TAP_STEP = 0.00625  # of the ratio, from one position to the next


@dataclass(frozen=True)
class MappedPoint:
    """A typed point. Its signal is number × scale + offset; a double point counts from `OPEN`."""

    name: str
    signal: int
    format: str
    address: int
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""  # of its number


@dataclass(frozen=True)
class ControlPoint:
    """A control's address, and what it acts on."""

    name: str
    kind: ControlKind
    address: int
    target: int | Setpoint  # a branch, unless it is a setpoint


@dataclass(frozen=True)
class AddressRanges:
    """A protocol's default addresses. Each range has a name and a first address."""

    ranges: dict[str, tuple[str, int]]  # by format, and by kind of control
    position_format: str
    step_address: int


class Points:
    """One RTU's points, as arrays."""

    def __init__(self, plan: Plan, points: Sequence[MappedPoint]) -> None:
        self.points, meters = points, len(plan.meters)
        self.signals: Ints = np.array([point.signal for point in points], np.int64)
        self.addresses: Ints = np.array([point.address for point in points], np.int64)
        self.formats = np.array([point.format for point in points], str)
        self.scale, self.offset = np.array([(p.scale, p.offset) for p in points]).reshape(-1, 2).T
        self.is_meter = self.signals < meters
        self._is_tap = self.signals >= meters + plan.case.n_branch
        self._first = OPEN * (self.formats == "double")
        self.deadbands = np.zeros(len(points))  # per-unit; NaN for a meter that must be read
        self.deadbands[self.is_meter] = plan.deadbands[self.signals[self.is_meter]]

    def numbers(self, signals: Floats) -> Floats:
        return (signals[self.signals] - self.offset) / self.scale + self._first

    def values(self, numbers: Floats) -> Floats:
        """NaN for a breaker that is neither open nor closed, and for a tap that is no ratio."""
        values = (numbers - self._first) * self.scale + self.offset
        if not self.is_meter.all():
            is_ratio = (values >= TAP_RATIOS[0]) & (values <= TAP_RATIOS[1])
            is_state = (
                ((values == 0) | (values == 1)) & (numbers >= self._first) & (numbers <= CLOSED)
            )
            values[~np.where(self._is_tap, is_ratio, is_state) & ~self.is_meter] = np.nan
        return values


def listed_points(plan: Plan, listed: Sequence[TypedPoint]) -> list[MappedPoint]:
    return [
        MappedPoint(
            name_of(plan, p.source),
            signal_of(plan, p.source),
            p.format,
            p.address,
            p.scale * p.to_pu,
            p.offset * p.to_pu,
        )
        for p in listed
    ]


class RtuLayout:
    """An emulated RTU. `read` are the points that the estimator takes, and `served` all of them."""

    def __init__(self, plan: Plan, rtu: Rtu, addresses: AddressRanges) -> None:
        self.name, self.step_address, self._plan = rtu.name, addresses.step_address, plan
        self._addresses, self._taken = addresses, Counter[str]()
        if listed := [point for point in rtu.listed if isinstance(point, TypedPoint)]:
            self.unit, read, further = listed[0].unit, listed_points(plan, listed), []
            self.controls = [
                ControlPoint(
                    f"set_{name_of(plan, p.source)}", "switch", p.control_address, p.source.branch
                )
                for p in listed
                if isinstance(p.source, Switch)
                and p.control_address is not None
                and p.source.branch in rtu.breaker_controls
            ]
        else:
            self.unit, read = rtu.number, self._default_points(rtu)
            further, self.controls = self._further_points(rtu), self._default_controls(rtu)
        self.read, self.served = Points(plan, read), Points(plan, [*read, *further])

    @cached_property
    def _by_format(self) -> dict[str, Ints]:
        """The positions of its served points, by rising address."""
        served, order = self.served, np.argsort(self.served.addresses, kind="stable")
        formats = sorted(
            set(served.formats.tolist()), key=lambda f: (f not in ("double", "single"), f)
        )
        return {format: order[served.formats[order] == format] for format in formats}

    @cached_property
    def tables(self) -> list[Table]:
        """The last one holds the step, so that it closes each report."""
        served = self.served
        deadbands = np.nan_to_num(served.deadbands / np.abs(served.scale))
        tables = [
            Table(f, served.addresses[positions], deadbands[positions])
            for f, positions in self._by_format.items()
        ]
        return [*tables, Table("counter", np.array([self.step_address]), np.zeros(1))]

    def numbers(self, signals: Floats, step: int) -> list[Floats]:
        """By table."""
        numbers = self.served.numbers(signals)
        return [
            *(numbers[positions] for positions in self._by_format.values()),
            np.array([float(step)]),
        ]

    def _next(self, use: str) -> int:
        name, first = self._addresses.ranges[use]
        self._taken[name] += 1
        return first + self._taken[name] - 1

    def _default_points(self, rtu: Rtu) -> list[MappedPoint]:
        breakers = range(len(rtu.meters), len(rtu.meters) + len(rtu.breakers))
        return [
            MappedPoint(
                point.name, point.signal, format, self._next(format), point.scale, 0.0, point.unit
            )
            for k, point in enumerate(points_of(self._plan, rtu))
            for format in ["double" if k in breakers else "float32"]
        ]

    def _further_points(self, rtu: Rtu) -> list[MappedPoint]:
        """Each breaker as a single point too, and each tap's position from the case's."""
        plan, format = self._plan, self._addresses.position_format
        return [
            MappedPoint(
                f"closed_branch{k + 1}",
                signal_of(plan, Switch("breaker", k)),
                "single",
                self._next("single"),
            )
            for k in rtu.breakers
        ] + [
            MappedPoint(
                f"position_branch{k + 1}",
                signal_of(plan, Switch("tap", k)),
                format,
                self._next(format),
                TAP_STEP,
                float(plan.case.branches.tap[k]),
            )
            for k in rtu.taps
        ]

    def _default_controls(self, rtu: Rtu) -> list[ControlPoint]:
        named: list[tuple[str, ControlKind, int | Setpoint]] = []
        named += [(f"set_breaker_branch{k + 1}", "switch", k) for k in rtu.breaker_controls]
        named += [(f"step_tap_branch{k + 1}", "step", k) for k in rtu.tap_controls]
        named += [(f"set_{setpoint.name}", "setpoint", setpoint) for setpoint in setpoints_of(rtu)]
        return [
            ControlPoint(name, kind, self._next(f"{kind} control"), target)
            for name, kind, target in named
        ]
