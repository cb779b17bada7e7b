"""Points' values in bulk."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntFlag
from typing import Any

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.float64]
Integers = NDArray[np.int64]

NO_TIME = -1
OPEN, CLOSED = 1, 2  # of a double point; 0 is mid-travel, and 3 a fault
NORMALISED_ONE = 32768
# By format: its least and its greatest number, and the step between two.
_RANGES = {
    "single": (0, 1, 1),
    "double": (0, 3, 1),
    "step": (-64, 63, 1),
    "int16": (-(2**15), 2**15 - 1, 1),
    "int32": (-(2**31), 2**31 - 1, 1),
    "normalised": (-1, 1 - 1 / NORMALISED_ONE, 1 / NORMALISED_ONE),
    "counter": (0, 2**32 - 1, 1),
    "float32": (-3.4e38, 3.4e38, 0),
    "float64": (-1e308, 1e308, 0),
}


class Quality(IntFlag):
    INVALID = 1
    OLD = 2  # not topical, blocked, or cut off from its source
    SUBSTITUTED = 4
    OVERFLOW = 8


@dataclass(frozen=True, eq=False)
class Values:
    """Points' values of one format, as columns, in the order in which they happened."""

    format: str
    addresses: Integers
    numbers: Numbers
    quality: NDArray[np.uint8]
    times_ms: Integers  # since 1970 UTC, or `NO_TIME`

    def __len__(self) -> int:
        return len(self.addresses)

    def __getitem__(self, which: Any) -> "Values":
        columns = self.addresses, self.numbers, self.quality, self.times_ms
        return Values(self.format, *(column[which] for column in columns))

    @classmethod
    def of(cls, format: str, addresses: Integers, numbers: Numbers, time_ms: int) -> "Values":
        """Rounded as the format does. NaN is invalid."""
        absent = np.isnan(numbers)
        quality, times = absent * np.uint8(Quality.INVALID), np.full(len(numbers), time_ms)
        return cls(format, addresses, np.where(absent, 0, numbers), quality, times).rounded(format)

    def rounded(self, format: str) -> "Values":
        """A number past the format's range stays at its end, and is marked."""
        least, greatest, step = _RANGES[format]
        numbers = np.rint(self.numbers / step) * step if step else self.numbers
        beyond = ((numbers < least) | (numbers > greatest)) * np.uint8(Quality.OVERFLOW)
        numbers = numbers.clip(least, greatest)
        if format == "float32":
            numbers = numbers.astype(np.float32).astype(float)
        return replace(self, format=format, numbers=numbers, quality=self.quality | beyond)


def joined(parts: Sequence[Values]) -> Values:
    """They must have one format."""
    if len(parts) == 1:
        return parts[0]
    columns = zip(*((p.addresses, p.numbers, p.quality, p.times_ms) for p in parts), strict=True)
    return Values(parts[0].format, *map(np.concatenate, columns))


def bit_table(pairs: Sequence[tuple[int, int]]) -> NDArray[np.uint8]:
    """By byte: the union of the second of each pair whose first has a bit in that byte."""
    table = np.zeros(256, np.uint8)
    for bits, gives in pairs:
        table[np.arange(256) & bits != 0] |= int(gives)
    return table
