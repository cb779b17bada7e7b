"""What both sides of the wire know: the grid, its meters, the devices and the clock.

The estimator's process gets this and nothing else of a scenario, so it cannot learn of events,
faults or noise.
"""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from grid.case import Case
from grid.meters import Meter
from grid.readers.meter_list import Switch
from scenarios.schema.fields import FOREVER
from scenarios.schema.metering import PmuRule
from scenarios.schema.scenario import StorageSettings

Address = tuple[str, int]


@dataclass(frozen=True)
class ListedPoint:
    """A row of a point list. Its number × scale + offset is in `value_unit`."""

    source: int | Switch  # a position in the plan's meters, or a breaker or tap
    line: int
    host: str
    port: int  # 0 for an emulated point whose list names none
    unit: int
    function: int
    address: int  # as on the wire
    written: str  # the address as the list has it
    format: str
    order: str
    bit: int
    no_value: tuple[bytes, ...]
    scale_address: int | None
    scale: float
    offset: float
    value_unit: str
    to_pu: float

    @property
    def device(self) -> str:
        return f"{self.host}:{self.port}/{self.unit}"


@dataclass(frozen=True)
class OutsideServer:
    """The Modbus units at one address, and how they are to be polled."""

    host: str
    port: int
    points: tuple[ListedPoint, ...]
    rtu_framing: bool
    max_registers: int
    connections: int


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
    listed: list[ListedPoint] = field(default_factory=list)  # if the user's list lays it out

    @property
    def name(self) -> str:
        return f"rtu{self.number}"

    @property
    def address(self) -> Address:
        """As the list that lays it out has it."""
        return self.listed[0].host, self.listed[0].port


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
    send_to: tuple[Address, ...]  # unasked, by UDP


@dataclass(frozen=True)
class OutsideChannel:
    meter: int
    scale: float
    station: str | int | None
    names: tuple[str, ...]  # one phasor, or phases A, B and C
    check_kind: bool

    @property
    def label(self) -> str:
        return f"{self.station}/" * (self.station is not None) + "+".join(self.names)


@dataclass(frozen=True)
class OutsideStream:
    commands: tuple[str, str, int] | None  # "tcp" or "udp", host and port; None if it takes none
    listen: Address | None  # where its frames come by UDP; None if by way of its commands
    idcode: int
    channels: tuple[OutsideChannel, ...]
    clock_offset_s: float
    ignore_time_quality: bool

    @property
    def device(self) -> str:
        address = self.commands[1:] if self.commands else self.listen or ()
        return "{}:{}#{}".format(*address, self.idcode)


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
    lag_s: float | None = None  # how long a step waits for PMUs; None: as they need

    @property
    def endless(self) -> bool:
        return self.steps == FOREVER

    @property
    def count(self) -> int | None:
        """Of its steps, unless it is endless."""
        return None if self.endless else self.steps


@dataclass(frozen=True, eq=False)
class Plan:
    name: str
    case: Case
    meters: tuple[Meter, ...]  # the simulated ones first
    rtus: tuple[Rtu, ...]
    streams: tuple[Stream, ...]
    outside_servers: tuple[OutsideServer, ...]
    outside_streams: tuple[OutsideStream, ...]
    estimators: tuple[EstimatorSpec, ...]
    timing: Timing
    scan_every: int
    timeout_s: float | None
    storage: StorageSettings
    has_frequency: bool  # whether the truth does, which then takes more room
    settings: dict[str, Any]  # the keys of the scenario that this plan follows from

    @property
    def pmus(self) -> list[Pmu]:
        return [pmu for stream in self.streams for pmu in stream.pmus]

    @cached_property
    def pmu_numbers(self) -> dict[int, int]:
        """By bus, from 1."""
        return {pmu.bus: number for number, pmu in enumerate(self.pmus, 1)}

    @cached_property
    def n_simulated(self) -> int:
        return sum(len(r.meters) for r in self.rtus) + sum(2 * len(p.phasors) for p in self.pmus)

    @cached_property
    def devices(self) -> list[str]:
        """By meter: the name of the device that serves it."""
        names = {meter: rtu.name for rtu in self.rtus for meter in rtu.meters}
        points = (point for server in self.outside_servers for point in server.points)
        names |= {p.source: p.device for p in points if isinstance(p.source, int)}
        phasors = {p.meter: pmu.name for pmu in self.pmus for p in pmu.phasors}
        phasors |= {c.meter: s.device for s in self.outside_streams for c in s.channels}
        names |= {meter + part: name for meter, name in phasors.items() for part in (0, 1)}
        return [names[index] for index in range(len(self.meters))]

    def scans_rtus(self, step: int) -> bool:
        return step % self.scan_every == 0

    def poll_timeout_s(self, period_s: float) -> float:
        """How long a step waits for a Modbus device."""
        return self.timeout_s or min(max(period_s / 2, 0.05), 5.0)
