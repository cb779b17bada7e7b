"""Where the meters stand, and the devices that serve them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from grid.errors import InputError
from grid.meters import End, Kind
from grid.validation import Settings
from scenarios.schema.fields import (
    Addressing,
    Branch,
    Branches,
    BranchSelection,
    Count,
    Distribution,
    NonNegative,
    Positive,
    Protocol,
    Selection,
    require_keys,
    require_one,
)

# By protocol: the keys that only some have, of emulated RTUs and of outside ones.
_RTU_KEYS = {
    "modbus": ("addressing",),
    "iec104": ("deadband_sigmas", "cyclic_every"),
    "dnp3": ("deadband_sigmas",),
}
_TIME_TAGS = "interrogate_s", "clock_offset_s", "ignore_time_quality"
_LIST_KEYS = {
    "modbus": ("addressing", "framing", "max_registers", "connections"),
    "iec104": _TIME_TAGS,
    "dnp3": (*_TIME_TAGS, "master_address"),
}


class MeterRule(Settings):
    """Meters of some kinds at some places, or those listed in a CSV file."""

    kinds: Annotated[list[Kind], Field(min_length=1)] = Field(default_factory=list)
    buses: Selection | None = None
    branches: BranchSelection | None = None
    end: Literal["from", "to", "both"] = "from"
    share: float = Field(1.0, ge=0, le=1)
    share_seed: int = Field(0, ge=0)
    sigma: Positive | None = None
    accuracy_class: Positive | None = None
    rtu: Count | None = None
    file: str | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.file is not None:
            require_keys(self, "meters from a file", ("file",), ("rtu",))
            return self
        if not self.kinds:
            raise InputError("a meter rule needs this key, or else file", place="kinds")
        require_one(self, "buses", "branches")
        require_one(self, "sigma", "accuracy_class")
        if self.buses is not None and "end" in self.model_fields_set:
            raise InputError("a bus has no ends; this key is for branches", place="end")
        return self


class Noise(Settings):
    """The random errors of simulated meters."""

    distribution: Distribution = "gaussian"
    scale: Positive = 1.0  # of every simulated meter's σ


class Rtus(Settings):
    """How the emulated RTUs are formed, served and scanned."""

    protocol: Protocol = "modbus"
    group: Literal["bus", "substation", "area"] | Count = "substation"
    scan_every: Count = 1
    skew_s: NonNegative = 0.0
    timeout_s: Positive | None = None
    switches: bool | None = None
    points: str | None = None
    addressing: Addressing = "zero-based"
    deadband_sigmas: float = Field(0.0, ge=0, le=1000)
    cyclic_every: int | None = Field(None, ge=0)  # scans; None: each, unless there is a deadband

    @model_validator(mode="after")
    def _keys_fit_protocol(self) -> Self:
        common = "protocol", "group", "scan_every", "skew_s", "timeout_s", "switches", "points"
        require_keys(
            self, f"the protocol {self.protocol!r}", (), (*common, *_RTU_KEYS[self.protocol])
        )
        if self.points is None and "addressing" in self.model_fields_set:
            raise InputError("this key has no meaning without rtus.points", place="addressing")
        return self


class PmuRule(Settings):
    """Emulated PMUs at some buses, and the form of their streams."""

    buses: Selection | None = None
    count: Count | None = None
    currents: bool = True
    tve_percent: Positive = 0.2
    per_stream: Count | Literal["all"] = 1
    transport: Literal["tcp", "udp"] = "tcp"
    format: Literal["float", "integer"] = "float"
    notation: Literal["polar", "rectangular"] = "polar"
    nominal_hz: Literal[50, 60] = 60
    send_to: str | int | list[str | int] = Field(default_factory=list)

    @model_validator(mode="after")
    def _placed(self) -> Self:
        require_one(self, "buses", "count")
        return self


class Channel(Settings):
    """One phasor of an outside PMU, and where in the grid it is measured."""

    kind: Literal["voltage", "current"]
    name: str | Annotated[list[str], Field(min_length=3, max_length=3)]
    station: str | int | None = None
    bus: int | None = None
    branch: Branch | None = None
    end: End | None = None
    tve_percent: Positive = 0.5
    check_kind: bool = True


class Device(Settings):
    """Equipment that gridloop does not simulate: a list of RTUs' points, or a PMU stream."""

    protocol: Protocol = "modbus"
    points: str | None = None
    host: str | None = Field(None, min_length=1)
    port: int | None = Field(None, ge=1, le=65535)
    addressing: Addressing = "zero-based"
    framing: Literal["tcp", "rtu"] = "tcp"
    max_registers: int = Field(125, ge=1, le=125)
    connections: int = Field(1, ge=1, le=256)
    interrogate_s: Positive = 300.0
    master_address: int = Field(1, ge=0, le=0xFFEF)

    pmu: str | None = None
    listen: str | int | None = None
    idcode: int = Field(1, ge=0, le=65535)
    channels: list[Channel] = Field(default_factory=list, min_length=1)
    clock_offset_s: float = Field(0.0, ge=-(2**32), le=2**32)
    ignore_time_quality: bool = False

    @model_validator(mode="after")
    def _one_protocol(self) -> Self:
        if self.listen is None:
            require_one(self, "points", "pmu")
        if self.pmu is None and self.listen is None:
            what = f"a point list of the protocol {self.protocol!r}"
            require_keys(
                self, what, ("points",), ("protocol", "host", "port", *_LIST_KEYS[self.protocol])
            )
        else:
            optional = "pmu", "listen", "idcode", "clock_offset_s", "ignore_time_quality"
            require_keys(self, "a PMU", ("channels",), optional)
        return self


class Controls(Settings):
    """What clients may write. Everything else is refused."""

    breakers: BranchSelection | None = None
    taps: Branches | None = None
    generators: Selection | None = None
    select_first: bool = False
