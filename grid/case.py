"""A grid as a case file describes it: per-unit on `base_mva`, angles in radians.

Arrays keep the file's order. Branches and generators point at buses by index into that order;
the file's own bus numbers appear only where a person reads or writes them.
"""

import hashlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.errors import InputError, expect
from grid.naming import Directory, InnerSwitch


class BusType(IntEnum):
    """MATPOWER's codes."""

    PQ = 1
    PV = 2
    REFERENCE = 3
    ISOLATED = 4


@dataclass(frozen=True)
class Busbar:
    """One of several buses of the file that closed switches join into one bus of the case."""

    bus: int  # the index of that bus
    name: str
    injects: bool  # whether a load or generator stands on it


@dataclass(frozen=True, eq=False)
class Buses:
    """The bus table, as one array for each column."""

    number: Ints
    type: Ints
    load: Complexes  # at 1 pu of voltage
    shunt: Complexes
    voltage: Complexes  # as saved in the file; at a reference bus it fixes the angle
    base_kv: Floats  # 0 where the file gives none
    area: Ints
    name: tuple[str, ...]  # empty where the file names no buses
    source_id: tuple[str, ...]  # likewise, where it has identifiers besides the numbers
    # The parts of the load that follow |V| and |V|²: of P as the real part, of Q as the imaginary.
    current_share: Complexes
    impedance_share: Complexes
    vm_min: Floats  # NaN where the file gives none, as for the next two
    vm_max: Floats
    location: Complexes  # x + jy, or longitude + j latitude
    added: Bools  # a star point or a branch's open end, which the reader made. It injects nothing
    busbars: Mapping[int, Busbar]  # by number


@dataclass(frozen=True, eq=False)
class Branches:
    """MATPOWER's π model behind an ideal transformer at the from end."""

    from_bus: Ints
    to_bus: Ints
    impedance: Complexes
    charging: Complexes  # total shunt admittance, half at each end of the π
    tap: Floats  # 1 for a line
    tap_factor: Floats  # the real ratio over the one that the tap position stands for; 1 in a file
    shift: Floats
    closed: Bools
    transformer: Bools
    from_shunt: Complexes  # at the terminals, outside the transformer, and switched with the branch
    to_shunt: Complexes
    name: tuple[str, ...]  # "" for one that has none, as for the next
    source_id: tuple[str, ...]
    circuit: tuple[str, ...]  # tells parallel branches apart
    from_rating: Floats  # per-unit; NaN where the file gives none
    to_rating: Floats
    rated_by_current: Bools  # or else by apparent power


@dataclass(frozen=True, eq=False)
class Generators:
    """The generator table, as one array for each column."""

    bus: Ints
    power: Complexes
    vm_setpoint: Floats
    running: Bools
    regulating: Bools  # whether it holds its bus's voltage; otherwise its reactive power is fixed
    q_min: Floats
    q_max: Floats
    p_max: Floats  # NaN where the file gives none, as for the next two
    rating: Floats  # the machine's own base power
    source_impedance: Complexes  # on that base
    name: tuple[str, ...]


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
    """A network model with its loads and dispatch."""

    name: str
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    notes: tuple[str, ...] = ()  # what the reader dropped or approximated
    # What the file says of how its power flow is to be solved.
    q_limits: bool = False
    slack_share: Floats | None = field(default=None, repr=False)  # by generator
    inner_switches: tuple[InnerSwitch, ...] = field(default=(), repr=False)
    nominal_hz: float | None = None  # where the file states it
    # The buses of generators that can energise an island alone. In an island without a reference
    # bus, the first of them serves as one.
    spare_references: tuple[int, ...] = field(default=(), repr=False)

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
    def directory(self) -> Directory:
        return Directory(self)

    def bus_index(self, bus: int | str) -> int:
        """The position in the bus arrays of the bus with this number or name."""
        return self.directory.bus_index(bus)

    def branch_index(self, branch: int | str) -> int:
        """The position in the branch arrays: by 1-based row, by name, or as in "4-7" or "4-7-2"."""
        if isinstance(branch, str):
            return self.directory.find_branch(branch).position
        return self._row_index("branch", branch, self.n_branch)

    def listed_buses(self) -> list[tuple[int, int]]:
        """The number and position of each bus that is not isolated, and of its joined busbars."""
        numbers, joined = self.buses.number.tolist(), defaultdict(list)
        for number, busbar in self.buses.busbars.items():
            joined[busbar.bus].append(number)
        in_service = np.flatnonzero(self.buses.type != BusType.ISOLATED).tolist()
        return [(n, k) for k in in_service for n in sorted(joined.get(k, [numbers[k]]))]

    def generator_index(self, row: int) -> int:
        return self._row_index("generator", row, len(self.generators.bus))

    def _row_index(self, table: str, row: int, rows: int) -> int:
        if not 1 <= row <= rows:
            raise InputError(f"{self.name} has no {table} {row}; the rows go from 1 to {rows}")
        return row - 1

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the electrical data, the same whatever file or name they came from."""
        b, k, g = self.buses, self.branches, self.generators
        columns = [
            *(b.number, b.type, b.load, b.shunt, b.voltage, b.base_kv, b.area),
            *(k.from_bus, k.to_bus, k.impedance, k.charging, k.tap, k.shift, k.closed),
            *(k.transformer, k.from_shunt, k.to_shunt, g.bus, g.power, g.vm_setpoint, g.running),
        ]
        # These count only where a case has them, so that stored runs keep matching their case.
        fixed = ~g.regulating & (b.type[g.bus] != BusType.PQ)
        columns += [
            column for column in (b.current_share, b.impedance_share, fixed) if column.any()
        ]
        digest = hashlib.sha256(np.float64(self.base_mva).tobytes())
        for column in columns:
            digest.update(column.tobytes())
        return digest.hexdigest()


def expect_case(case: Case) -> Case:
    expect(case, Case, "case", "a Case, which gridloop.read_case makes")
    return case
