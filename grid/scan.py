"""One step's readings."""

from dataclasses import dataclass, replace

import numpy as np

from grid.arrays import Bools, Floats
from grid.case import Topology


@dataclass(frozen=True, eq=False)
class Scan:
    """What the meters read at one step. Steps rise from scan to scan, and may skip."""

    step: int
    values: Floats  # in meter order: per-unit, radians for angles, NaN where missing
    topology: Topology | None = None  # as reported at this step; None is the case's own
    sigma: Floats | None = None  # where it differs from the meters' own at this step
    held: bool = False  # whether what `sigma` adds to theirs is an error that lasts between scans


def with_held(scan: Scan, sigma: Floats, deadband: Floats, held: Bools) -> Scan:
    """Widens the σ of the meters that are `held` at their last reported value.

    The true reading is taken as uniform within the deadband d of that value: σ² becomes σ² + d²/3.
    """
    if not held.any():
        return scan
    return replace(
        scan, sigma=np.where(held, np.sqrt(sigma**2 + deadband**2 / 3), sigma), held=True
    )
