"""How the true voltages move: by a linear law, or by power flows under moving loads."""

import math
from dataclasses import dataclass
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from grid.errors import InputError
from grid.validation import Settings
from scenarios.schema.fields import Distribution, NonNegative, Positive, Share, require_keys

Shape = Literal["mixed", "residential", "commercial", "industrial", "flat"]


@dataclass(frozen=True)
class ModelKind:
    """All that the rest of gridloop knows of a plant model. A new one is a module and an entry."""

    maker: str  # "module:name" of its `PlantModel`, within `simulator.models`
    keys: tuple[str, ...]  # of [dynamics]
    actions: tuple[str, ...]  # of events, besides switching

    @property
    def has_loads(self) -> bool:
        """Whether its voltages keep the balance of power at every bus."""
        return "load" in self.actions


MODELS = {
    "linear": ModelKind(
        "linear:LinearDynamics",
        ("transition", "transitions", "initial", "noise", "noise_form", "sigma"),
        ("jump",),
    ),
    "loads": ModelKind(
        "loads:LoadDynamics",
        (
            *("step_s", "start_hour", "shape", "load_sigma", "correlation_time_s", "common_share"),
            *("profiles", "date_order", "renewables"),
        ),
        ("load", "trip-generator", "set-power", "set-voltage"),
    ),
}


def models_with(action: str) -> str:
    """For a message."""
    names = (f'"{name}"' for name, kind in MODELS.items() if action in kind.actions)
    return "dynamics.model = " + " or ".join(names)


class Renewable(Settings):
    kind: Literal["solar", "wind"]
    bus: int
    capacity_mw: Positive


class Dynamics(Settings):
    model: Literal["linear", "loads"] = "linear"
    q_limits: bool | None = None  # None: as the case's file asks

    transition: Any = 1.0
    transitions: list[Any] | None = Field(None, min_length=1)
    initial: Literal["powerflow", "random"] = "powerflow"
    noise: Distribution = "gaussian"
    noise_form: Literal["rectangular", "polar"] = "rectangular"
    sigma: Positive = 0.001

    step_s: Positive | None = None
    start_hour: float = Field(0.0, ge=0, lt=24)
    shape: Shape | None = None
    load_sigma: float = Field(0.01, ge=0, le=0.5)
    correlation_time_s: NonNegative = 3600.0
    common_share: Share = 0.2
    profiles: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    renewables: list[Renewable] = Field(default_factory=list)

    @model_validator(mode="after")
    def _keys_fit_model(self) -> Self:
        require_keys(self, f"the model {self.model!r}", (), ("model", "q_limits", *self.kind.keys))
        if {"transition", "transitions"} <= self.model_fields_set:
            raise InputError("give transition or transitions, not both")
        return self

    @property
    def kind(self) -> ModelKind:
        return MODELS[self.model]

    @property
    def daily_shape(self) -> Shape:
        """The user's own profiles replace the built-in shape unless both are asked for."""
        return self.shape or ("flat" if self.profiles else "mixed")

    @property
    def isotropic_sigma(self) -> float:
        """The σ of each real and imaginary part that has the linear model's noise power."""
        return self.sigma / math.sqrt(2) if self.noise_form == "polar" else self.sigma
