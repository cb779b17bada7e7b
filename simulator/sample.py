"""Everything that the plant did in one step."""

from dataclasses import dataclass, field

from grid.arrays import Complexes, Floats
from grid.case import Topology


@dataclass(frozen=True)
class AppliedEvent:
    """An event that took effect."""

    action: str
    target: str
    value: float | None
    client: str | None  # who wrote it; None if the scenario did


@dataclass(frozen=True)
class GrossError:
    """A reading or breaker state that a fault falsified."""

    fault: int  # its place among the scenario's faults, from 1
    kind: str
    target: str
    sigmas: float | None  # how far the reading was moved


@dataclass
class Link:
    """What is wrong with one device's link. A device that is not listed is sound."""

    faults: list[str] = field(default_factory=list)
    delay_s: float = 0.0
    offset_s: float = 0.0


@dataclass(eq=False)
class Sample:
    step: int
    events: list[AppliedEvent] = field(default_factory=list)
    gross_errors: list[GrossError] = field(default_factory=list)
    links: dict[str, Link] = field(default_factory=dict)
    voltage: Complexes = field(init=False)
    readings: Floats = field(init=False)  # by simulated meter; NaN where none is taken this step
    reported: Topology = field(init=False)
