"""What every estimator offers and returns."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from grid.arrays import Bools, Complexes, Floats
from grid.case import Case, Topology
from grid.parameters import no_errors
from grid.scan import Scan

AlarmKind = Literal[
    "meter", "critical", "suspect", "breaker", "innovation", "chi-square", "parameter", "model"
]


@dataclass(frozen=True)
class Alarm:
    """Something in a scan that noise does not explain. docs/bad-data.md describes the kinds."""

    kind: AlarmKind
    target: str  # a meter's name, "branch7", "bus4" or "grid"
    sigmas: float  # the evidence, in standard deviations
    expected: float | None = None  # what the meter should have read; 1 or 0 for a breaker
    meter: int | None = None  # that meter's position, from 0
    parameter: str | None = None  # of a branch: r, x, b or tap, whose value is then `expected`

    @property
    def rejected(self) -> bool:
        """Whether the estimate was made without this reading, or against this breaker's report."""
        return self.kind in ("meter", "critical", "breaker")


@dataclass(frozen=True, eq=False)
class LearnedNoise:
    """The process noise that a method has learned from the readings."""

    model: Literal["loads", "linear"]
    sigma: float  # of a typical bus: what the option `load_sigma` or `process_sigma` would state
    bus_sigma: Floats  # by bus, per-unit a step: of its active power, or of its voltage


@dataclass(frozen=True, eq=False)
class LearnedBranches:
    """The branch parameters that a method uses in place of its case's."""

    factors: Floats  # on the case's r, x, b and tap: by branch, and then in that order
    case: Case  # with them


def factors_of(case: Case, branches: LearnedBranches | None) -> Floats:
    """The factors on the case's branch parameters, which are 1 if nothing has been learned."""
    return no_errors(case) if branches is None else branches.factors


class ErrorBars:
    """Standard deviations that are worked out when they are first read."""

    def __init__(self, variances: Callable[[], Floats]) -> None:
        self._variances = variances

    @cached_property
    def sigmas(self) -> Floats:
        """Two rows by bus: of the magnitudes, and of the angles."""
        with np.errstate(all="ignore"):
            sigmas = np.sqrt(self._variances())
        del self._variances  # with the matrices that it holds
        return sigmas

    def unknown_at(self, buses: Bools) -> "ErrorBars":
        """Infinite at these buses."""
        return ErrorBars(lambda: np.where(buses, np.inf, self.sigmas**2)) if buses.any() else self

    def __getstate__(self) -> dict[str, Floats]:
        return {"sigmas": self.sigmas}


@dataclass(frozen=True, eq=False)
class Estimate:
    """The state at one scan.

    Without angle readings, each island's reference bus stands at the case's reference angle.
    """

    voltage: Complexes  # per-unit, in the case's bus order; 0 in a dead island
    path: str  # what really produced `voltage`
    reason: str | None = None  # why a fallback or an extra relaxation ran
    smoothed: Mapping[int, Complexes] = field(default_factory=dict)  # earlier steps in the window
    eigenvalue_ratio: float | None = None  # second over first, of a relaxed solution
    lower_bound: float | None = None  # on the cost that was relaxed
    unobserved: Bools | None = None  # by bus: this scan's readings do not determine it
    alarms: tuple[Alarm, ...] = ()
    topology: Topology | None = None  # where a breaker's report was overruled
    learned: LearnedNoise | None = None
    branches: LearnedBranches | None = field(default=None, repr=False)
    # By bus: its island's frequency less the nominal one, in cycles a step; NaN if unmeasured.
    frequency_offset: Floats | None = None
    warning: str | None = None  # why this estimate may be wrong
    # The cost of the scan's readings and its degrees of freedom, if the method has them at hand.
    chi_square: tuple[float, int] | None = None
    error_bars: ErrorBars | None = field(default=None, repr=False)
    correction: "Correction | None" = field(default=None, repr=False)  # if it is provisional

    @property
    def is_fallback(self) -> bool:
        """Whether something else stood in for the method."""
        return self.path in ("ekf", "held") and self.reason is not None

    @property
    def sigma_vm(self) -> Floats | None:
        """By bus, per-unit. None from a method that has no covariance."""
        return self.error_bars.sigmas[0] if self.error_bars else None

    @property
    def sigma_va(self) -> Floats | None:
        """By bus, in radians."""
        return self.error_bars.sigmas[1] if self.error_bars else None


@dataclass(frozen=True)
class Correction:
    """The whole fit that is still to come for a provisional estimate's scan."""

    future: Future[Estimate]
    finish: Callable[[Estimate], Estimate] = lambda estimate: estimate

    def then(self, finish: Callable[[Estimate], Estimate]) -> "Correction":
        return Correction(self.future, lambda estimate: finish(self.finish(estimate)))

    def result(self) -> Estimate | None:
        """None unless it has come. It never does for a scan that has failed or been passed over."""
        future = self.future
        if not future.done() or future.cancelled() or future.exception():
            return None
        return self.finish(future.result())


def corrected(scan: Scan, alarms: Sequence[Alarm], topology: Topology | None) -> Scan:
    """`scan` without the readings that were rejected, and with the breakers as believed."""
    if not alarms:
        return scan
    values = scan.values.copy()
    values[[a.meter for a in alarms if a.rejected and a.meter is not None]] = np.nan
    return replace(scan, values=values, topology=topology or scan.topology)


class Estimator(Protocol):
    """Takes scans in the order of their steps."""

    def update(self, scan: Scan) -> Estimate: ...
