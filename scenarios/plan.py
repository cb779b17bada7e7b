"""What both sides of the wire know: the grid, its meters, the devices and the clock.

The estimator's process gets this and nothing else of a scenario, so it cannot learn of events,
faults or noise.
"""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from grid.case import Case
from grid.meters import ANGLE_KINDS, Meter
from scenarios.schema.metering import PmuRule


@dataclass
class Rtu:
    """An emulated RTU. Its lists hold positions in the plan's meters and the case's tables."""

    number: int
    meters: list[int] = field(default_factory=list)
    breakers: list[int] = field(default_factory=list)
    taps: list[int] = field(default_factory=list)
    breaker_controls: list[int] = field(default_factory=list)
    tap_controls: list[int] = field(default_factory=list)
    generator_controls: list[int] = field(default_factory=list)

    @property
    def name(self) -> str:
        return f"rtu{self.number}"


@dataclass(frozen=True)
class Phasor:
    """A magnitude meter, whose angle meter follows it in the plan."""

    meter: int
    scale: float  # per-unit = phase volts or amperes × scale
    rated: float  # per-unit


@dataclass(frozen=True)
class Pmu:
    bus: int
    phasors: tuple[Phasor, ...]

    @property
    def name(self) -> str:
        return f"pmu{self.bus}"


@dataclass(frozen=True)
class Stream:
    """An emulated C37.118 stream. Its number is its IDCODE."""

    number: int
    pmus: tuple[Pmu, ...]
    rule: PmuRule


@dataclass(frozen=True)
class OutsidePoint:
    """A Modbus point of a real device: per-unit = its number × scale + offset."""

    meter: int
    host: str
    port: int
    unit: int
    function: int
    address: int
    format: str
    order: str
    scale: float
    offset: float

    @property
    def device(self) -> str:
        return f"{self.host}:{self.port}/{self.unit}"


@dataclass(frozen=True)
class OutsideChannel:
    meter: int
    scale: float
    station: str | int | None
    names: tuple[str, ...]  # one phasor, or phases A, B and C


@dataclass(frozen=True)
class OutsideStream:
    transport: str
    host: str
    port: int
    idcode: int
    channels: tuple[OutsideChannel, ...]

    @property
    def device(self) -> str:
        return f"{self.host}:{self.port}#{self.idcode}"


@dataclass(frozen=True)
class Program:
    """A user's estimator: a Python file with its class, or a command."""

    folder: Path  # where relative paths start, and where a command runs
    words: tuple[str, ...]  # the file, or the command
    python_class: str | None = None
    files: tuple[str, ...] = ()  # patterns of further files that a command needs


@dataclass(frozen=True)
class EstimatorSpec:
    """An estimator to run and score."""

    name: str
    method: str | None
    program: Program | None
    options: dict[str, Any]
    assumptions: dict[str, Any]  # options that follow from the dynamics, unless it has its own
    told: bool | None = (
        None  # whether it gets their noise too; None: if it is ours, and does not learn
    )
    error_bars: bool = False  # whether they are stored


@dataclass(frozen=True)
class Timing:
    realtime: bool
    period_s: float
    steps: int


@dataclass(frozen=True, eq=False)
class Plan:
    name: str
    case: Case
    meters: tuple[Meter, ...]  # the simulated ones first
    rtus: tuple[Rtu, ...]
    streams: tuple[Stream, ...]
    outside_points: tuple[OutsidePoint, ...]
    outside_streams: tuple[OutsideStream, ...]
    estimators: tuple[EstimatorSpec, ...]
    timing: Timing
    scan_every: int
    timeout_s: float | None
    settings: dict[str, Any]  # the keys of the scenario that this plan follows from

    @property
    def pmus(self) -> list[Pmu]:
        return [pmu for stream in self.streams for pmu in stream.pmus]

    @cached_property
    def n_simulated(self) -> int:
        return sum(len(r.meters) for r in self.rtus) + sum(2 * len(p.phasors) for p in self.pmus)

    @cached_property
    def has_angles(self) -> bool:
        return any(meter.kind in ANGLE_KINDS for meter in self.meters)

    @cached_property
    def devices(self) -> list[str]:
        """By meter: the name of the device that serves it."""
        names = {meter: rtu.name for rtu in self.rtus for meter in rtu.meters}
        names |= {point.meter: point.device for point in self.outside_points}
        phasors = {p.meter: pmu.name for pmu in self.pmus for p in pmu.phasors}
        phasors |= {c.meter: s.device for s in self.outside_streams for c in s.channels}
        names |= {meter + part: name for meter, name in phasors.items() for part in (0, 1)}
        return [names[index] for index in range(len(self.meters))]

    def scans_rtus(self, step: int) -> bool:
        return step % self.scan_every == 0

    def poll_timeout_s(self, period_s: float) -> float:
        """How long a step waits for a Modbus device."""
        return self.timeout_s or min(max(period_s / 2, 0.05), 5.0)
