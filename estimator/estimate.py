"""What every estimator offers and returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from grid.arrays import Bools, Complexes
from grid.scan import Scan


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


class Estimator(Protocol):
    def update(self, scan: Scan) -> Estimate: ...
