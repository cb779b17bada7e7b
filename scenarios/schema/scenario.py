"""The top level of a scenario file."""

from fractions import Fraction
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from grid.errors import InputError
from grid.labels import label_of
from grid.validation import Settings
from scenarios.schema.disturbances import Event, Fault, LinkFault
from scenarios.schema.dynamics import Dynamics
from scenarios.schema.fields import FOREVER, require_one
from scenarios.schema.imperfections import InstrumentError, ModelError
from scenarios.schema.metering import Controls, Device, MeterRule, Noise, PmuRule, Rtus

FORMAT = 1
DEFAULT_METHODS = ("sdr-mhe", "ekf")
_LONGEST_SKEW_STEPS = 2000


class Clock(Settings):
    """How steps follow one another: as fast as both sides can, or by the wall clock."""

    mode: Literal["lockstep", "realtime"] = "lockstep"
    period_s: float = Field(1.0, ge=0.001, le=86_400)
    lag_s: float | None = Field(None, gt=0, le=60)

    @field_validator("period_s", mode="before")
    @classmethod
    def _fraction(cls, period: Any) -> Any:
        """Frame periods such as "1/60" have no decimal form."""
        if isinstance(period, str) and "/" in period:
            try:
                return float(Fraction(period.replace(" ", "")))
            except (ValueError, ZeroDivisionError, OverflowError):
                pass
        return period


class StorageSettings(Settings):
    """In which form a run's steps are stored, and for how long."""

    form: Literal["rows", "packed"] = "rows"
    keep_hours: float | None = Field(None, gt=0, le=1e6)


class EstimatorChoice(Settings):
    """A method, or the user's class or `command`. Further keys are its options."""

    model_config = ConfigDict(extra="allow")

    method: str | None = None
    plugin: str | None = None
    name: str | None = Field(None, min_length=1, max_length=100)

    @model_validator(mode="before")
    @classmethod
    def _bare_method(cls, data: Any) -> Any:
        return {"method": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.model_fields_set & {"method", "plugin"}:
            require_one(self, "method", "plugin")
        elif (
            not isinstance(command := (self.model_extra or {}).get("command"), list) or not command
        ):
            raise InputError('give method, plugin, or a command such as ["octave-cli", "mine.m"]')
        return self

    @property
    def label(self) -> str:
        return label_of(
            {
                "name": self.name,
                "method": self.method,
                "plugin": self.plugin,
                **(self.model_extra or {}),
            }
        )


class Scenario(Settings):
    """A scenario file, validated without its case."""

    format: int = Field(FORMAT, ge=1)
    description: str = ""
    case: str
    seed: int = Field(0, ge=0, lt=2**63)
    steps: int = Field(100, ge=1, le=FOREVER)
    clock: Clock = Clock()
    dynamics: Dynamics = Dynamics()
    model_error: list[ModelError] = Field(default_factory=list)
    instruments: list[InstrumentError] = Field(default_factory=list)
    meters: list[MeterRule] = Field(default_factory=list)
    noise: Noise = Noise()
    rtus: Rtus = Rtus()
    pmus: list[PmuRule] = Field(default_factory=list)
    devices: list[Device] = Field(default_factory=list)
    controls: Controls = Controls()
    storage: StorageSettings = StorageSettings()
    events: list[Event] = Field(default_factory=list)
    faults: list[Fault] = Field(default_factory=list)
    links: list[LinkFault] = Field(default_factory=list)
    estimators: list[EstimatorChoice] = Field(
        default_factory=lambda: [EstimatorChoice(method=m) for m in DEFAULT_METHODS],
    )

    @field_validator("steps", mode="before")
    @classmethod
    def _forever(cls, steps: Any) -> Any:
        if isinstance(steps, str) and steps.strip().lower() != "forever":
            raise InputError(f'found {steps!r}; it should be a whole number or "forever"')
        return FOREVER if isinstance(steps, str) else steps

    @field_validator("model_error", "instruments", mode="before")
    @classmethod
    def _one_table(cls, rules: Any) -> Any:
        return [rules] if isinstance(rules, dict) else rules

    @property
    def nominal_hz(self) -> int:
        return self.dynamics.nominal_hz or (self.pmus[0].nominal_hz if self.pmus else 60)

    @property
    def is_simulated(self) -> bool:
        return bool(self.meters or self.pmus or self.rtus.points)

    @property
    def step_s(self) -> float:
        """The time that passes in the grid from one step to the next."""
        return self.dynamics.step_s or self.clock.period_s

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if not (self.is_simulated or self.devices):
            raise InputError("there are no meters; add [[meters]], [[pmus]] or [[devices]]")
        if self.rtus.skew_s > _LONGEST_SKEW_STEPS * self.step_s:
            cause = f"it is longer than the limit of {_LONGEST_SKEW_STEPS:,} steps"
            raise InputError(cause, place="rtus.skew_s")
        if self.controls.select_first and self.rtus.protocol == "modbus":
            raise InputError("Modbus has no selection", place="controls.select_first")
        labels = [choice.label for choice in self.estimators]
        for index, label in enumerate(labels):
            if label in labels[:index]:
                cause = f"two estimators are called {label!r}; give one of them a name"
                raise InputError(cause, place=f"estimators[{index + 1}]")
        return self
