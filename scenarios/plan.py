"""What both sides of the wire know: the grid, its meters, the devices and the clock.

The estimator's process gets this and nothing else of a scenario, so it cannot learn of events,
faults or noise.
"""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from grid.arrays import Floats
from grid.case import Case
from grid.meters import Meter
from grid.readers.meter_list import Switch
from scenarios.schema.fields import FOREVER
from scenarios.schema.metering import Device, PmuRule, Rtus
from scenarios.schema.scenario import StorageSettings

Address = tuple[str, int]


@dataclass(frozen=True, kw_only=True)
class ListedPoint:
    """A row of a point list. Its number × scale + offset is in `value_unit`."""

    source: int | Switch  # a position in the plan's meters, or a breaker or tap
    line: int
    host: str
    port: int  # 0 for an emulated point whose list names none
    unit: int
    function: int = 0  # Modbus alone has this, and the four with a default below
    address: int  # as on the wire
    written: str  # the address as the list has it
    format: str
    order: str = ""
    bit: int = 0
    no_value: tuple[bytes, ...] = ()
    scale_address: int | None = None
    scale: float
    offset: float
    value_unit: str
    to_pu: float

    @property
    def device(self) -> str:
        return f"{self.host}:{self.port}/{self.unit}"

    @property
    def unit_shown(self) -> str:
        is_meter = isinstance(self.source, int)
        return self.value_unit or ("pu" if self.to_pu == 1 else "deg") * is_meter

    @property
    def takes_commands(self) -> bool:
        """For a breaker: whether a client can operate it. Over Modbus it must be a coil."""
        return self.function == 1


@dataclass(frozen=True)
class TypedPoint(ListedPoint):
    """A point of IEC 104 or DNP3."""

    deadband: float  # per-unit; NaN if the list gives none
    control_address: int | None

    @property
    def takes_commands(self) -> bool:
        return self.control_address is not None


@dataclass(frozen=True)
class OutsideOutstations:
    """The real IEC 104 or DNP3 outstations at one address."""

    host: str
    port: int
    points: tuple[TypedPoint, ...]
    device: Device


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
        """Its host and port in the point list that lays it out."""
        return self.listed[0].host, self.listed[0].port


@dataclass(frozen=True)
class Phasor:
    """A magnitude meter, whose angle meter follows it in the plan."""

    meter: int
    scale: float  # per-unit = phase volts or amperes × scale
    rated: float  # per-unit


@dataclass(frozen=True)
class Pmu:
    """An emulated PMU: its bus's voltage, then the currents of its branches."""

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
    send_to: tuple[Address, ...]  # where it sends frames by UDP without a command


@dataclass(frozen=True)
class OutsideChannel:
    """A real PMU's phasor. `meter` and `scale` are as in `Phasor`."""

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
    """A C37.118 stream from real equipment."""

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
    # Whether it is given the dynamics' process noise too. None leaves it to the method: a
    # built-in one is given it unless it learns its noise.
    told: bool | None = None
    error_bars: bool = False  # whether they are stored


@dataclass(frozen=True)
class Timing:
    """A run's clock."""

    realtime: bool
    period_s: float
    steps: int
    lag_s: float | None = None  # how long a step waits for PMUs; None: as they need

    @property
    def endless(self) -> bool:
        return self.steps == FOREVER

    @property
    def count(self) -> int | None:
        """The number of steps, or None if it is endless."""
        return None if self.endless else self.steps


@dataclass(frozen=True, eq=False)
class Plan:
    """A scenario's grid, meters, devices, estimators and timing."""

    name: str
    case: Case
    meters: tuple[Meter, ...]  # the simulated ones first
    rtus: tuple[Rtu, ...]
    streams: tuple[Stream, ...]
    outside_servers: tuple[OutsideServer, ...]
    outside_outstations: tuple[OutsideOutstations, ...]
    outside_streams: tuple[OutsideStream, ...]
    estimators: tuple[EstimatorSpec, ...]
    timing: Timing
    rtu_settings: Rtus
    select_first: bool
    storage: StorageSettings
    has_frequency: bool  # whether true frequencies are stored, which takes more room
    settings: dict[str, Any]  # the keys of the scenario that this plan follows from

    @property
    def scan_every(self) -> int:
        return self.rtu_settings.scan_every

    @property
    def timeout_s(self) -> float | None:
        return self.rtu_settings.timeout_s

    @property
    def outside_points(self) -> list[ListedPoint]:
        servers: list[OutsideServer | OutsideOutstations] = [
            *self.outside_servers,
            *self.outside_outstations,
        ]
        return [point for server in servers for point in server.points]

    @cached_property
    def sigmas(self) -> Floats:
        return np.array([meter.sigma for meter in self.meters])

    @cached_property
    def deadbands(self) -> Floats:
        """By meter, per-unit: by how much it may move unreported. NaN where it must be read."""
        found, settings = np.full(len(self.meters), np.nan), self.rtu_settings
        if settings.deadband_sigmas:
            served = [meter for rtu in self.rtus for meter in rtu.meters]
            found[served] = settings.deadband_sigmas * self.sigmas[served]
        for point in (*(p for rtu in self.rtus for p in rtu.listed), *self.outside_points):
            if isinstance(point, TypedPoint) and isinstance(meter := point.source, int):
                found[meter] = found[meter] if np.isnan(point.deadband) else point.deadband
        return found

    @property
    def pmus(self) -> list[Pmu]:
        return [pmu for stream in self.streams for pmu in stream.pmus]

    @cached_property
    def pmu_numbers(self) -> dict[int, int]:
        """By bus number: the position of its PMU among all, from 1."""
        return {pmu.bus: number for number, pmu in enumerate(self.pmus, 1)}

    @cached_property
    def n_simulated(self) -> int:
        return sum(len(r.meters) for r in self.rtus) + sum(2 * len(p.phasors) for p in self.pmus)

    @cached_property
    def devices(self) -> list[str]:
        """By meter: the name of the device that serves it."""
        names = {meter: rtu.name for rtu in self.rtus for meter in rtu.meters}
        names |= {p.source: p.device for p in self.outside_points if isinstance(p.source, int)}
        phasors = {p.meter: pmu.name for pmu in self.pmus for p in pmu.phasors}
        phasors |= {c.meter: s.device for s in self.outside_streams for c in s.channels}
        names |= {meter + part: name for meter, name in phasors.items() for part in (0, 1)}
        return [names[index] for index in range(len(self.meters))]

    def scans_rtus(self, step: int) -> bool:
        return step % self.scan_every == 0

    def poll_timeout_s(self, period_s: float) -> float:
        """How long a step waits for an RTU."""
        return self.timeout_s or min(max(period_s / 2, 0.05), 5.0)
