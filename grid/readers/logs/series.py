"""What both layouts of a log come to: for each tag, its readings and when they were taken."""

from dataclasses import dataclass

from grid.arrays import Floats, Ints
from grid.readers.meter_list import Tag

MAX_CELLS = 200_000_000  # scans × meters
LAST_STEP = 2**31 - 2  # steps are stored as 32-bit integers


@dataclass(eq=False)
class Series:
    """One tag's readings, in the order of the file."""

    tag: Tag
    stamps: Ints  # positions among the log's `Stamps`
    values: Floats  # per-unit; NaN where the reading is bad
    sigmas: Floats | None = None  # per-unit; NaN where none is given
