"""What a protocol must say of itself to take part in a run."""

import socket
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass

from grid.arrays import Floats
from gridloop.wire.attendance import Attendance
from gridloop.wire.control import ControlDevice
from gridloop.wire.reception import Reception
from protocols.modbus.control import Status
from scenarios.plan import Plan, Timing
from simulator.plant import Plant
from simulator.sample import Sample

Row = tuple[object, ...]

LOCKSTEP_TIMEOUT_S = 30.0  # in lockstep, where a healthy simulator always answers
_BETWEEN_FRAMES_S = 0.5  # the longest default wait where PMUs make many steps of each scan


class SimulatorLost(Exception):
    """The simulator does not answer, or has been replaced by another."""


@dataclass(frozen=True)
class Stage:
    """What the simulator's process gives its emulated devices."""

    plant: Plant
    control: ControlDevice
    servers: AsyncExitStack  # closed when the run has ended
    attendance: Attendance


class Emulator(ABC):
    """The emulated devices of one protocol."""

    @abstractmethod
    def prepare(self, sample: Sample, time_us: int) -> Callable[[], None]:
        """Does the slow part of serving a step, and returns the rest, for the step's time."""


@dataclass(frozen=True)
class Tick:
    """A step whose time has come."""

    step: int
    status: Status  # its own step is the newest, which may be a later one
    began_s: float  # by time.monotonic


class Collector(ABC):
    """Fetches the readings of some devices. It polls them, or waits for what they send."""

    lag_s = 0.0  # how long after its time a step may still be waiting for them
    runs_behind = False  # whether steps that have passed are still worth collecting

    @abstractmethod
    async def open(self, stack: AsyncExitStack) -> None:
        """Connects ahead of the first step, which would otherwise pay for it."""

    @abstractmethod
    async def poll(self, tick: Tick, reception: Reception) -> None:
        """In lockstep a broken connection raises `SimulatorLost`: a gap would not repeat."""

    async def finish(self, tick: Tick, reception: Reception, until_s: float) -> bool:
        """Adds what they have sent. If more may come after `until_s`, it says False instead."""
        return True


class ScanPace:
    """When outside RTUs are read. They have no stamp, so a reading goes to the newest step."""

    def __init__(self, plan: Plan, timing: Timing) -> None:
        between_scans_s = min(timing.period_s * plan.scan_every / 2, _BETWEEN_FRAMES_S)
        self.timeout_s = plan.timeout_s or max(
            plan.poll_timeout_s(timing.period_s), between_scans_s
        )
        self._plan, self._last_scan = plan, -1

    def is_missed(self, tick: Tick) -> bool:
        """Whether its scan has gone by."""
        return (
            self._plan.scans_rtus(tick.step)
            and tick.step + self._plan.scan_every <= tick.status.step
        )

    def claim_scan(self, tick: Tick) -> bool:
        """True for the first newest step of each scan, which then counts as made."""
        scan = tick.step // self._plan.scan_every
        if due := tick.step >= tick.status.step and scan > self._last_scan:
            self._last_scan = scan
        return due


@dataclass(frozen=True)
class Probed:
    """An outside point as it was read once. Values are in `unit`."""

    device: str
    name: str
    place: str
    raw: str
    value: float  # NaN if it could not be read
    expected: float  # by the case's power flow
    unit: str
    remark: str


class Transport(ABC):
    """One protocol's share of a plan."""

    title: str  # as users know it

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @property
    def counts_from_second(self) -> bool:
        """Whether step 0 must fall on a whole second."""
        return False

    @property
    @abstractmethod
    def ports(self) -> list[str]:
        """For each port that its emulated devices need, "tcp" or "udp"."""

    @property
    @abstractmethod
    def layout(self) -> object:
        """Its `repr` differs when the sides would read a point differently. None adds nothing."""

    @abstractmethod
    async def serve(self, stage: Stage, sockets: Sequence[socket.socket]) -> Emulator: ...

    @abstractmethod
    def simulated(self, host: str, port: int, status: Status) -> Collector | None:
        """For its emulated devices, whose first port is `port`. None if there are none."""

    @abstractmethod
    def outside(self, timing: Timing) -> Collector | None:
        """For its devices that are not simulated. None if there are none."""

    @abstractmethod
    async def probe(self, expected: Floats) -> list[Probed]:
        """Reads its outside devices once. `expected` is by signal."""

    @abstractmethod
    def hand_over(self, sample: Sample, reception: Reception) -> None:
        """What its emulated devices deliver in lockstep, rounded as on the wire."""

    @abstractmethod
    def rows(self, port: int) -> Iterator[Row]:
        """The map that a client needs, with a header."""
