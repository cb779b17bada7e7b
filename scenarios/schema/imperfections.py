"""What is wrong for a whole run, without the estimators being told: the case, and instruments."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from grid.errors import InputError
from grid.validation import Settings
from scenarios.schema.fields import BranchSelection

Factor = Annotated[float, Field(ge=0.01, le=100)]
Spread = Annotated[float, Field(ge=0, le=0.5)]


class ModelError(Settings):
    """A true parameter is the case's times its factor, times exp(σ·n) for a normal draw n."""

    branches: BranchSelection = "all"
    r_factor: Factor = 1.0
    x_factor: Factor = 1.0
    b_factor: Factor = 1.0
    tap_factor: float = Field(1.0, ge=0.5, le=2)
    sigma: Spread = 0.0  # of r, x and b
    r_sigma: Spread | None = None
    x_sigma: Spread | None = None
    b_sigma: Spread | None = None
    tap_sigma: float = Field(0.0, ge=0, le=0.1)

    @model_validator(mode="after")
    def _has_an_error(self) -> Self:
        if not self.model_fields_set - {"branches"}:
            raise InputError("say what is wrong, such as sigma = 0.05 or x_factor = 1.3")
        return self

    @property
    def factors(self) -> list[float]:
        return [self.r_factor, self.x_factor, self.b_factor, self.tap_factor]

    @property
    def sigmas(self) -> list[float]:
        by_parameter = self.r_sigma, self.x_sigma, self.b_sigma, self.tap_sigma
        return [self.sigma if sigma is None else sigma for sigma in by_parameter]


class InstrumentError(Settings):
    """Ratio and angle errors: a fixed part, and a part that is drawn once for each place."""

    meters: list[str] = Field(default_factory=list, min_length=1)
    ratio_percent: float = Field(0.0, ge=-50, le=100)
    angle_deg: float = Field(0.0, ge=-180, le=180)
    ratio_sigma_percent: float = Field(0.0, ge=0, le=10)
    angle_sigma_deg: float = Field(0.0, ge=0, le=30)

    @model_validator(mode="after")
    def _has_an_error(self) -> Self:
        if not self.model_fields_set - {"meters"}:
            raise InputError("say what is wrong, such as ratio_percent = 0.5 or angle_deg = 0.3")
        return self
