"""A grid as a case file describes it: per-unit on `base_mva`, angles in radians.

Arrays keep the file's order. Branches and generators point at buses by index into that order;
the file's own bus numbers appear only where a person reads or writes them.
"""

import hashlib
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.errors import InputError


class BusType(IntEnum):
    PQ = 1
    PV = 2
    REFERENCE = 3
    ISOLATED = 4


@dataclass(frozen=True, eq=False)
class Buses:
    number: Ints
    type: Ints
    load: Complexes
    shunt: Complexes
    voltage: Complexes  # as saved in the file; at a reference bus it fixes the angle
    base_kv: Floats  # 0 where the file gives none
    area: Ints
    name: tuple[str, ...] = ()  # empty where the file names no buses


@dataclass(frozen=True, eq=False)
class Branches:
    """MATPOWER's π model behind an ideal transformer at the from end."""

    from_bus: Ints
    to_bus: Ints
    impedance: Complexes
    charging: Complexes  # total shunt admittance, half at each end of the π
    tap: Floats  # 1 for a line
    shift: Floats
    closed: Bools
    transformer: Bools
    from_shunt: Complexes  # at the terminals, outside the transformer, and switched with the branch
    to_shunt: Complexes


@dataclass(frozen=True, eq=False)
class Generators:
    bus: Ints
    power: Complexes
    vm_setpoint: Floats
    running: Bools


@dataclass(frozen=True, eq=False)
class Topology:
    """What switching changes: each branch's breaker and tap ratio. Never altered in place."""

    closed: Bools
    tap: Floats

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Topology)
            and np.array_equal(self.closed, other.closed)
            and np.array_equal(self.tap, other.tap)
        )


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators

    @property
    def n_bus(self) -> int:
        return len(self.buses.number)

    @property
    def n_branch(self) -> int:
        return len(self.branches.from_bus)

    @cached_property
    def topology(self) -> Topology:
        """Breakers and taps as the file has them."""
        return Topology(self.branches.closed, self.branches.tap)

    @cached_property
    def _bus_indices(self) -> dict[int, int]:
        return {number: index for index, number in enumerate(self.buses.number.tolist())}

    def bus_index(self, number: int) -> int:
        """The position in the bus arrays of the bus that the file calls `number`."""
        if number not in self._bus_indices:
            low, high = self.buses.number.min(), self.buses.number.max()
            raise InputError(
                f"{self.name} has no bus {number}; "
                f"its {self.n_bus} buses have numbers from {low} to {high}"
            )
        return self._bus_indices[number]

    def branch_index(self, row: int) -> int:
        """The position in the branch arrays of the file's 1-based branch row."""
        return self._row_index("branch", row, self.n_branch)

    def generator_index(self, row: int) -> int:
        return self._row_index("generator", row, len(self.generators.bus))

    def _row_index(self, table: str, row: int, rows: int) -> int:
        if not 1 <= row <= rows:
            raise InputError(f"{self.name} has no {table} {row}; the rows go from 1 to {rows}")
        return row - 1

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the electrical data, the same whatever file or name they came from."""
        digest = hashlib.sha256(np.float64(self.base_mva).tobytes())
        for table in (self.buses, self.branches, self.generators):
            for field in fields(table):
                if isinstance(column := getattr(table, field.name), np.ndarray):
                    digest.update(column.tobytes())
        return digest.hexdigest()
