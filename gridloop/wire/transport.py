"""What a protocol must say of itself to take part in a run."""

import socket
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass

from gridloop.wire.control import ControlDevice
from gridloop.wire.reception import Reception
from protocols.modbus.control import Status
from scenarios.plan import Plan
from simulator.plant import Plant
from simulator.sample import Sample

Row = tuple[object, ...]

PATIENCE_S = 30.0  # in lockstep, where a healthy simulator always answers


class SimulatorLost(Exception):
    """The simulator does not answer, or has been replaced by another."""


@dataclass(frozen=True)
class Stage:
    """What the simulator's process gives its emulated devices."""

    plant: Plant
    control: ControlDevice
    servers: AsyncExitStack  # closed when the run has ended


class Emulator(ABC):
    """The emulated devices of one protocol."""

    @abstractmethod
    def prepare(self, sample: Sample, time_us: int) -> Callable[[], None]:
        """Does the slow part of serving a step, and returns the rest, for the step's time."""


class Collector(ABC):
    """Fetches the readings of some devices, step by step."""

    @abstractmethod
    async def open(self, stack: AsyncExitStack) -> None:
        """Connects ahead of the first step, which would otherwise pay for it."""

    @abstractmethod
    async def collect(self, reception: Reception, status: Status) -> None:
        """In lockstep a broken connection raises `SimulatorLost`: a gap would not repeat."""


class Transport(ABC):
    """One protocol's share of a plan."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @property
    @abstractmethod
    def ports(self) -> list[str]:
        """For each port that its emulated devices need, "tcp" or "udp"."""

    @property
    @abstractmethod
    def layout(self) -> object:
        """Its `repr` differs when the two sides would read a point differently."""

    @abstractmethod
    async def serve(self, stage: Stage, sockets: Sequence[socket.socket]) -> Emulator: ...

    @abstractmethod
    def simulated(self, host: str, port: int, status: Status) -> Collector | None:
        """For its emulated devices, whose first port is `port`. None if there are none."""

    @abstractmethod
    def outside(self, status: Status) -> Collector | None:
        """For its devices that are not simulated. None if there are none."""

    @abstractmethod
    def hand_over(self, sample: Sample, reception: Reception) -> None:
        """What its emulated devices deliver in lockstep, rounded as on the wire."""

    @abstractmethod
    def rows(self, port: int) -> Iterator[Row]:
        """The map that a client needs, with a header."""
