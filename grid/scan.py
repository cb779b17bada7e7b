"""One step's readings."""

from dataclasses import dataclass

from grid.arrays import Floats
from grid.case import Topology


@dataclass(frozen=True, eq=False)
class Scan:
    """What the meters read at one step. Steps rise from scan to scan, and may skip."""

    step: int
    values: Floats  # in meter order: per-unit, radians for angles, NaN where missing
    topology: Topology | None = None  # as reported at this step; None is the case's own
    sigma: Floats | None = None  # where it differs from the meters' own at this step
