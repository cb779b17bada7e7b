"""How the true voltages move: by a linear law, by power flows, or with the machines."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, model_validator

from grid.errors import InputError
from grid.validation import Settings
from scenarios.schema.fields import Distribution, NonNegative, Positive, Share, require_keys

Shape = Literal["mixed", "residential", "commercial", "industrial", "flat"]


@dataclass(frozen=True)
class ModelKind:
    """All that the rest of gridloop knows of a plant model. A new one is a module and an entry."""

    class_path: str  # "module:name" of its `PlantModel`, within `simulator.models`
    keys: tuple[str, ...]  # of [dynamics]
    actions: tuple[str, ...]  # of events, besides switching
    load_sigma: float = 0.01  # by default
    swings: bool = False  # whether its generators have dynamics, and keep an island alive

    @property
    def has_loads(self) -> bool:
        """Whether its voltages keep the balance of power at every bus."""
        return "load" in self.actions


_DEFAULT_MODEL = "linear"
_WANDER = "step_s", "load_sigma", "correlation_time_s", "common_share"
_FREQUENCY = "frequency_offset_hz", "frequency_sigma_hz", "frequency_time_s"
_OPERATION = "load", "trip-load", "trip-generator", "set-power", "set-voltage"
MODELS = {
    "linear": ModelKind(
        "linear:LinearDynamics",
        ("transition", "transitions", "initial", "noise", "noise_form", "sigma", *_FREQUENCY),
        ("jump",),
    ),
    "loads": ModelKind(
        "loads:LoadDynamics",
        (*_WANDER, *_FREQUENCY, "start_hour", "shape", "profiles", "date_order", "renewables"),
        _OPERATION,
    ),
    "machines": ModelKind(
        "machines.model:MachineDynamics",
        (*_WANDER, "dyr", "skip_models", "load_model", "inner_step_s"),
        (*_OPERATION, "short-circuit", "clear"),
        load_sigma=0.0,
        swings=True,
    ),
}

if TYPE_CHECKING:  # a type checker cannot follow a Literal that is computed
    ModelName = str
else:
    ModelName = Literal[*MODELS]


def models_with(action: str) -> str:
    """The settings under which this action is possible, as text for an error message."""
    names = (f'"{name}"' for name, kind in MODELS.items() if action in kind.actions)
    return "dynamics.model = " + " or ".join(names)


def _usual_load_sigma(earlier_keys: dict[str, Any]) -> float:
    return MODELS[earlier_keys.get("model", _DEFAULT_MODEL)].load_sigma


class Renewable(Settings):
    """A solar or wind plant that feeds into a bus."""

    kind: Literal["solar", "wind"]
    bus: int
    capacity_mw: Positive


class Dynamics(Settings):
    """The table [dynamics]. `MODELS` says which of its keys each model takes."""

    model: ModelName = _DEFAULT_MODEL
    q_limits: bool | None = None  # None: as the case's file asks
    nominal_hz: Literal[50, 60] | None = None  # None: as the PMUs have it, or else the case

    transition: Any = 1.0
    transitions: list[Any] | None = Field(None, min_length=1)
    initial: Literal["powerflow", "random"] = "powerflow"
    noise: Distribution = "gaussian"
    noise_form: Literal["rectangular", "polar"] = "rectangular"
    sigma: Positive = 0.001

    step_s: Positive | None = None
    start_hour: float = Field(0.0, ge=0, lt=24)
    shape: Shape | None = None
    load_sigma: float = Field(default_factory=_usual_load_sigma, ge=0, le=0.5)
    correlation_time_s: NonNegative = 3600.0
    common_share: Share = 0.2
    profiles: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    renewables: list[Renewable] = Field(default_factory=list)

    frequency_offset_hz: float = Field(0.0, ge=-10, le=10)
    frequency_sigma_hz: float = Field(0.0, ge=0, le=2)
    frequency_time_s: Positive = 60.0

    dyr: str | None = None
    skip_models: list[str] = Field(default_factory=list)
    load_model: Literal["impedance", "current", "power"] = "impedance"
    inner_step_s: float | None = Field(None, ge=1e-5, le=0.1)

    @model_validator(mode="after")
    def _keys_fit_model(self) -> Self:
        keys = "model", "q_limits", "nominal_hz", *self.kind.keys
        require_keys(self, f"the model {self.model!r}", (), keys)
        if self.skip_models and self.dyr is None:
            raise InputError("this key has no meaning without dynamics.dyr", place="skip_models")
        if {"transition", "transitions"} <= self.model_fields_set:
            raise InputError("give transition or transitions, not both")
        return self

    @property
    def kind(self) -> ModelKind:
        return MODELS[self.model]

    @property
    def is_off_nominal(self) -> bool:
        return bool(self.frequency_offset_hz or self.frequency_sigma_hz)

    @property
    def daily_shape(self) -> Shape:
        """The user's own profiles replace the built-in shape unless both are asked for."""
        return self.shape or ("flat" if self.profiles or "shape" not in self.kind.keys else "mixed")

    @property
    def isotropic_sigma(self) -> float:
        """The σ of each real and imaginary part that has the linear model's noise power."""
        return self.sigma / math.sqrt(2) if self.noise_form == "polar" else self.sigma
