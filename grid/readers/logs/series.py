"""What both layouts of a log come to: for each tag, its readings and when they were taken."""

from dataclasses import dataclass

from grid.arrays import Floats, Ints
from grid.readers.meter_list import Tag

MAX_CELLS = 200_000_000  # scans × meters


@dataclass(eq=False)
class Series:
    """In the order of the file."""

    tag: Tag
    stamps: Ints  # positions among the log's `Stamps`
    values: Floats  # per-unit; NaN where the reading is bad
    sigmas: Floats | None = None  # per-unit; NaN where none is given
