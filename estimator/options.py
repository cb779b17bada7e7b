"""The options of all methods. A method ignores those that do not apply to it."""

from typing import Any, Literal

from pydantic import Field

from grid.validation import Settings

DENSE_BUSES = 200  # up to here filters and arrival costs are exact


class Options(Settings):
    """docs/estimators.md describes each one."""

    window: int = Field(2, ge=0, le=50)  # M: a window holds M + 1 scans
    transition: Any = 1.0
    process_sigma: float | None = Field(None, gt=0, lt=1e6)  # of each real and imaginary part
    load_sigma: float | None = Field(None, gt=0, lt=1e6)  # of each injection, relative to its size
    injection_sigma: dict[int | str, float] = Field(default_factory=dict)  # by bus, per-unit
    prior: Any = None  # None: the method's own default
    prior_sigma: float = Field(0.5, gt=0, lt=1e6)
    zero_injection: bool | list[int] | None = None  # None: at the buses that the reader added
    vm_bounds: list[float] | None = Field(None, min_length=2, max_length=2)
    bad_data: bool | None = None  # None: on for sdr-mhe alone
    calibrate: bool = True  # whether sdr-mhe, with its tests for bad data, also tests the case
    tracking: bool = True
    tolerance: float = Field(1e-8, gt=0)
    relax: Literal["always", "on-demand"] | None = None  # None: by the size of the grid
    covariance: Literal["dense", "sparse"] | None = None  # None: by the size of the grid
    mu: float = Field(1.0, ge=0, lt=1e30)
    lam: float = Field(0.0075, gt=0, lt=1e30)
    extraction: Literal["eigen", "randomized"] = "eigen"
    solver: Literal["native", "clarabel", "scs", "mosek"] = "native"
    deadline_s: float | None = Field(None, gt=0, le=1e6)  # per scan; None waits for the solver
    seed: int = Field(0, ge=0)  # of a method's own random draws

    @property
    def states_process_noise(self) -> bool:
        return self.process_sigma is not None or self.load_sigma is not None

    def is_dense(self, n_bus: int) -> bool:
        return self.covariance == "dense" or (self.covariance is None and n_bus <= DENSE_BUSES)
