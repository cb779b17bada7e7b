"""What happens during a run: events in the grid, faults of meters, faults of links."""

from typing import Literal, Self

from pydantic import Field, model_validator

from grid.errors import InputError
from grid.validation import Settings
from scenarios.schema.fields import (
    Branch,
    Count,
    NonNegative,
    Numbers,
    Selection,
    Share,
    Step,
    require_keys,
    require_one,
)

Action = Literal[
    "trip",
    "reclose",
    "tap",
    "load",
    "trip-load",
    "trip-generator",
    "set-power",
    "set-voltage",
    "jump",
    "short-circuit",
    "clear",
]

# By variant: the keys that it needs, and those that it may have.
_EVENT_KEYS = {
    "trip": (("branch",), ()),
    "reclose": (("branch",), ()),
    "tap": (("branch", "ratio"), ()),
    "load": (("factor",), ("bus",)),
    "trip-generator": (("generator",), ()),
    "set-power": (("generator", "p_mw"), ()),
    "set-voltage": (("generator", "vm_pu"), ()),
    "jump": ((), ()),
    "trip-load": (("bus",), ()),
    "short-circuit": (("bus",), ("r_pu", "x_pu", "duration_s")),
    "clear": (("bus",), ()),
}
_TARGETS = ("meters", "share")
_FAULT_KEYS = {
    "spike": ((), (*_TARGETS, "sigmas")),
    "bias": ((), (*_TARGETS, "sigmas")),
    "drift": (("sigmas",), _TARGETS),
    "stuck": ((), _TARGETS),
    "reversed": ((), _TARGETS),
    "scale": ((), (*_TARGETS, "factor")),
    "heavy-tails": ((), (*_TARGETS, "degrees_of_freedom")),
    "replay": (("lag",), _TARGETS),
    "breaker": (("branch",), ()),
    "false-data": (("buses",), ("va_deg", "vm_pu", "ramp_steps")),
}
_LINK_KEYS = {
    "delay": (("delay_s",), ("jitter_s", "rtus")),
    "loss": (("probability",), ("rtus",)),
    "outage": ((), ("rtus",)),
    "restart": ((), ("rtus",)),
    "frozen": ((), ("rtus",)),
    "clock-offset": (("offset_s", "pmus"), ()),
    "sync-loss": (("pmus",), ()),
}


class OnBranch(Settings):
    """A table that may name a branch."""

    branch: Branch | None = None

    @property
    def row(self) -> int:
        """The branch's row, from 1. Valid after `load_setup`, which replaces names by rows."""
        assert isinstance(self.branch, int)
        return self.branch


class Event(OnBranch):
    """A change in the true grid at one step."""

    step: Step
    action: Action
    bus: int | None = None
    generator: int | None = None
    ratio: float = Field(1.0, ge=0.5, le=2)
    factor: NonNegative = 1.0
    p_mw: float = 0.0
    vm_pu: float = Field(1.0, ge=0.5, le=1.5)
    r_pu: float = Field(0.0, ge=0, le=1e6)
    x_pu: float = Field(1e-4, ge=0, le=1e6)
    duration_s: float | None = Field(None, ge=1e-4, le=1e6)

    @model_validator(mode="after")
    def _keys_fit_action(self) -> Self:
        needed, optional = _EVENT_KEYS[self.action]
        require_keys(self, f"the action {self.action!r}", ("step", "action", *needed), optional)
        if abs(complex(self.r_pu, self.x_pu)) < 1e-8:
            raise InputError(
                "a short circuit needs at least 1e-8 pu; the default is bolted", place="x_pu"
            )
        return self

    @property
    def load_factor(self) -> float:
        return 0.0 if self.action == "trip-load" else self.factor

    @property
    def target(self) -> str:
        for key in ("branch", "bus", "generator"):
            if (number := getattr(self, key)) is not None:
                return f"{key}{number}"
        return "grid"

    @property
    def value(self) -> float | None:
        keys = self.model_fields_set & {"ratio", "factor", "p_mw", "vm_pu", "duration_s"}
        return getattr(self, keys.pop()) if keys else None

    @property
    def words(self) -> str:
        return f"{self.action} {self.target}" + ("" if self.value is None else f" {self.value:g}")


class Span(Settings):
    """From step `start` up to, but not including, step `stop`."""

    start: Step = 0
    stop: Step | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.stop is not None and self.stop <= self.start:
            raise InputError(f"found {self.stop}; it should be after start", place="stop")
        return self


class Fault(Span, OnBranch):
    """Gross errors in readings, or a breaker that is reported wrongly."""

    kind: Literal[
        "spike",
        "bias",
        "drift",
        "stuck",
        "reversed",
        "scale",
        "heavy-tails",
        "replay",
        "breaker",
        "false-data",
    ]
    meters: list[str] = Field(default_factory=list, min_length=1)
    share: Share = 1.0
    sigmas: float = 20.0
    factor: float = 1000.0
    degrees_of_freedom: float = Field(2.0, ge=1)
    lag: int = Field(1, ge=1, le=10_000)
    buses: Numbers = Field(default_factory=list)
    va_deg: float = 0.0
    vm_pu: float = 0.0
    ramp_steps: Count = 1

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> Self:
        needed, optional = _FAULT_KEYS[self.kind]
        require_keys(self, f"the kind {self.kind!r}", needed, ("kind", "start", "stop", *optional))
        if "meters" in optional and not self.model_fields_set & set(_TARGETS):
            raise InputError("say which meters: give meters, share or both")
        if self.kind == "false-data" and not (self.va_deg or self.vm_pu):
            raise InputError("false data needs a shift: give va_deg, vm_pu or both")
        if self.kind == "replay" and self.lag > self.start:
            raise InputError(f"step {self.start} has no readings {self.lag} steps old", place="lag")
        return self


class LinkFault(Span):
    """A fault of the links or clocks of RTUs or PMUs."""

    kind: Literal["delay", "loss", "outage", "restart", "frozen", "clock-offset", "sync-loss"]
    rtus: Selection | None = None
    pmus: Selection | None = None
    delay_s: NonNegative = 0.0
    jitter_s: NonNegative = 0.0
    probability: Share = 0.0
    offset_s: float = 0.0

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> Self:
        needed, optional = _LINK_KEYS[self.kind]
        common = ("kind", "start", "stop", "pmus")
        require_keys(self, f"the kind {self.kind!r}", needed, (*common, *optional))
        require_one(self, "rtus", "pmus")
        return self
