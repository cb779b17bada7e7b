"""The options of all methods. A method ignores those that do not apply to it."""

from typing import Any, Literal

from pydantic import Field

from grid.validation import Settings


class Options(Settings):
    window: int = Field(2, ge=0, le=50)  # M: a window holds M + 1 scans
    transition: Any = 1.0  # see `estimator.transition`
    process_sigma: float = Field(0.01, gt=0)  # of each real and each imaginary part
    relax: Literal["always", "on-demand"] | None = None  # None: by the size of the grid
    mu: float = Field(1.0, ge=0)
    lam: float = Field(0.0075, gt=0)
    prior: Any = None  # "relaxation", "flat" or a vector; None: the method's own default
    extraction: Literal["eigen", "randomized"] = "eigen"
    solver: Literal["native", "clarabel", "scs", "mosek"] = "native"
    deadline_s: float | None = Field(None, gt=0)  # per scan; None waits for the solver
    seed: int = Field(0, ge=0)  # of a method's own random draws
