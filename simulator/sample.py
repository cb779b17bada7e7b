"""Everything that the plant did in one step."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from grid.arrays import Complexes, Floats, Ints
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
    """What is wrong with one device's link. A device that is not listed is healthy."""

    faults: list[str] = field(default_factory=list)
    delay_s: float = 0.0
    offset_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Frequencies:
    """The true frequency and ROCOF by bus. NaN at a de-energised bus."""

    nominal_hz: float
    offset_hz: Floats
    rocof_hz_s: Floats


@dataclass(frozen=True)
class MachineData:
    """What is fixed about a simulated machine."""

    generator: int  # its row in the case
    bus: int
    models: str
    rating_mva: float
    inertia_s: float | None  # None for an infinite bus
    typical: int  # 1 if no file gave its data


@dataclass(frozen=True, eq=False)
class MachineStates:
    """The true states by machine. NaN once it has tripped."""

    generator: Ints
    angle_deg: Floats
    speed_pu: Floats
    p_mech_mw: Floats
    field_pu: Floats


@dataclass(eq=False)
class Sample:
    """One step's truth, readings and incidents. The plant's processes fill it in turn."""

    step: int
    events: list[AppliedEvent] = field(default_factory=list)
    gross_errors: list[GrossError] = field(default_factory=list)
    links: dict[str, Link] = field(default_factory=dict)
    frequencies: Frequencies | None = None  # None while all is at the nominal one
    machines: MachineStates | None = None
    # At the first step alone. The errors are factors, as in `grid.parameters`.
    machine_data: Sequence[MachineData] = ()
    model_errors: Floats | None = None
    voltage: Complexes = field(init=False)
    exact: Floats = field(init=False)  # the readings without noise and faults
    readings: Floats = field(init=False)  # by simulated meter; NaN where none is taken this step
    reported: Topology = field(init=False)
