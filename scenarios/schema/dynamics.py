"""How the true voltages move: by a linear law, or by power flows under moving loads."""

import math
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from grid.errors import InputError
from grid.validation import Settings
from scenarios.schema.fields import Distribution, NonNegative, Positive, Share, require_keys

Shape = Literal["mixed", "residential", "commercial", "industrial", "flat"]

_KEYS = {
    "linear": ("transition", "transitions", "initial", "noise", "noise_form", "sigma"),
    "loads": (
        *("step_s", "start_hour", "shape", "load_sigma", "correlation_time_s", "common_share"),
        *("profiles", "date_order", "renewables"),
    ),
}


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
        require_keys(
            self, f"the model {self.model!r}", (), ("model", "q_limits", *_KEYS[self.model])
        )
        if {"transition", "transitions"} <= self.model_fields_set:
            raise InputError("give transition or transitions, not both")
        return self

    @property
    def daily_shape(self) -> Shape:
        """The user's own profiles replace the built-in shape unless both are asked for."""
        return self.shape or ("flat" if self.profiles else "mixed")

    @property
    def isotropic_sigma(self) -> float:
        """The σ of each real and imaginary part that has the linear model's noise power."""
        return self.sigma / math.sqrt(2) if self.noise_form == "polar" else self.sigma
