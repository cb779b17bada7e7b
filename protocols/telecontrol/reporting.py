"""Reporting by exception. A point keeps its reported value until it has moved by its deadband."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from protocols.telecontrol.values import NO_TIME, Integers, Numbers, Values

ANALOG_FORMATS = ("float32", "float64", "int16", "int32", "normalised")


@dataclass(frozen=True, eq=False)
class Table:
    """An outstation's points of one format."""

    format: str
    addresses: Integers
    deadbands: Numbers


@dataclass(frozen=True, eq=False)
class Report:
    """What one scan reports. Each list has one entry for each table."""

    static: list[Values]
    changes: list[Values]
    cyclic: bool = False  # whether the analog values are all due


class Reporter:
    """Keeps each point's last reported value, and finds the changes of each scan."""

    def __init__(self, tables: Sequence[Table]) -> None:
        self._tables = tables
        self.static = [
            Values.of(table.format, table.addresses, np.full(len(table.addresses), np.nan), NO_TIME)
            for table in tables
        ]

    def scan(self, numbers: Sequence[Numbers], time_ms: int, cyclic: bool) -> Report:
        """`numbers` are by table."""
        static, changes = [], []
        for table, old, scanned in zip(self._tables, self.static, numbers, strict=True):
            new = Values.of(table.format, table.addresses, scanned, time_ms)
            moved = np.abs(new.numbers - old.numbers) > table.deadbands
            moved |= new.quality != old.quality
            if not moved.all() and not (cyclic and table.format in ANALOG_FORMATS):
                new.numbers[~moved] = old.numbers[~moved]
                new.times_ms[~moved] = old.times_ms[~moved]
            static.append(new)
            changes.append(new if moved.all() else new[moved])
        self.static = static
        return Report(static, changes, cyclic)
