"""A case put together element by element, for formats that are not MATPOWER's matrices."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from grid.case import Busbar, BusType, Case
from grid.errors import InputError
from grid.readers.tables import SWITCH_REACTANCE, Tables, build_case, count_circuits


@dataclass(slots=True, eq=False)
class BusRecord:
    """Powers are in MW and Mvar at 1 pu of voltage."""

    number: int
    base_kv: float
    name: str = ""
    source_id: str = ""
    type: float = BusType.PQ
    area: float = 1
    vm: float = 1.0
    va_deg: float = 0.0
    load: complex = 0  # all of it, the next two included
    current_load: complex = 0
    impedance_load: complex = 0
    shunt: complex = 0
    vm_min: float = math.nan
    vm_max: float = math.nan
    location: complex = complex(math.nan, math.nan)
    added: bool = False
    line: int = 0  # in the file


@dataclass(slots=True, eq=False)
class BranchRecord:
    """Impedances and admittances are per-unit, and ratings in MVA at 1 pu of voltage."""

    from_bus: int
    to_bus: int
    impedance: complex
    closed: bool = True
    charging: complex = 0
    tap: float = 0.0  # 0 for what is no transformer
    shift_deg: float = 0.0
    from_shunt: complex = 0
    to_shunt: complex = 0
    name: str = ""
    source_id: str = ""
    circuit: str = ""
    ratings: tuple[float, float] = (math.nan, math.nan)
    rated_by_current: bool = False
    line: int = 0


@dataclass(slots=True, eq=False)
class GeneratorRecord:
    """Powers are in MW and Mvar."""

    bus: int
    power: complex
    vm_setpoint: float
    running: bool = True
    regulating: bool = True
    q_min: float = -math.inf
    q_max: float = math.inf
    p_max: float = math.nan
    rating: float = math.nan
    source_impedance: complex = complex(math.nan, math.nan)  # per-unit of the rating
    name: str = ""
    line: int = 0


@dataclass
class Records:
    """The elements that a reader has collected, and its notes on them."""

    base_mva: float
    buses: list[BusRecord] = field(default_factory=list)
    branches: list[BranchRecord] = field(default_factory=list)
    generators: list[GeneratorRecord] = field(default_factory=list)
    loops: bool = False  # as in `Tables`
    nominal_hz: float | None = None

    def __post_init__(self) -> None:
        self._by_number: dict[int, BusRecord] = {}
        self._highest = 0
        self._open_ends: dict[int, int] = {}  # by added bus: the bus that its switch closes to
        self._busbars: dict[int, tuple[int, str, bool]] = {}
        self._notes: dict[str, list[object]] = defaultdict(list)

    @property
    def free_number(self) -> int:
        return self._highest + 1

    def add_bus(self, bus: BusRecord) -> BusRecord:
        self.buses.append(bus)
        self._by_number[bus.number], self._highest = bus, max(self._highest, bus.number)
        return bus

    def add_inner_bus(self, like: BusRecord, name: str, number: int | None = None) -> BusRecord:
        """A star point or an open end, by default numbered after the last bus."""
        number = self.free_number if number is None else number
        bus = BusRecord(number, like.base_kv, name, area=like.area, added=True)
        bus.vm, bus.va_deg, bus.location = like.vm, like.va_deg, like.location
        return self.add_bus(bus)

    def add_busbar(self, number: int, bus: int, name: str, injects: bool) -> None:
        """Call it for each of the busbars that make up `bus`, the one that numbers it too."""
        self._busbars[number], self._highest = (bus, name, injects), max(self._highest, number)

    def add_open_switch(self, from_bus: int, to_bus: int, name: str, source_id: str) -> None:
        """As a branch, so that it can close. At a branch's open end, `from_bus` is that end."""
        if self.bus(from_bus).added:
            self._open_ends[from_bus] = to_bus
        impedance = 1j * SWITCH_REACTANCE
        self.branches.append(
            BranchRecord(from_bus, to_bus, impedance, False, name=name, source_id=source_id)
        )

    def bus(self, number: float) -> BusRecord:
        if number not in self._by_number:
            raise InputError(f"there is no bus {number:.12g}")
        return self._by_number[int(number)]

    def note(self, words: str, element: object = "") -> None:
        """Says once what was dropped or approximated, with the first few elements concerned."""
        self._notes[words].append(element)

    def case(self, name: str) -> Case:
        buses, branches, generators = self.buses, self.branches, self.generators
        self._release_uncontrolled_buses()
        tables = Tables(
            self.base_mva,
            np.array([_bus_row(bus) for bus in buses], float),
            np.array([_generator_row(generator) for generator in generators], float),
            np.array([_branch_row(branch) for branch in branches], float),
        )
        records: dict[str, list[Any]] = {"bus": buses, "gen": generators, "branch": branches}
        tables.lines = {key: [r.line for r in rows if r.line] for key, rows in records.items()}
        tables.more = {
            "bus": self._bus_fields(),
            "gen": _arrays(generators, regulating=bool, source_impedance=complex)
            | {"name": _texts(generators, "name")},
            "branch": self._branch_fields(),
        }
        tables.notes = [_with_examples(words, elements) for words, elements in self._notes.items()]
        tables.loops = self.loops
        return replace(build_case(name, tables), nominal_hz=self.nominal_hz)

    def _release_uncontrolled_buses(self) -> None:
        """A bus whose generators all have a fixed reactive power is a load bus."""
        running = [generator for generator in self.generators if generator.running]
        controlled = {generator.bus for generator in running if generator.regulating}
        for generator in running:
            if generator.bus not in controlled and self.bus(generator.bus).type == BusType.PV:
                self.bus(generator.bus).type = BusType.PQ

    def _bus_fields(self) -> dict[str, Any]:
        buses = self.buses
        fields = _arrays(buses, location=complex, added=bool)
        for key in ("name", "source_id"):
            fields[key] = texts if any(texts := _texts(buses, key)) else ()
        for key in ("current", "impedance"):
            shares = [_shares(getattr(bus, f"{key}_load"), bus.load) for bus in buses]
            fields[f"{key}_share"] = np.array(shares, complex)
        index = {bus.number: position for position, bus in enumerate(buses)}
        busbars = {n: Busbar(index[bus], *rest) for n, (bus, *rest) in self._busbars.items()}  # type: ignore[arg-type]
        return fields | {"busbars": busbars}

    def _branch_fields(self) -> dict[str, Any]:
        branches = self.branches
        fields = _arrays(
            branches, charging=complex, from_shunt=complex, to_shunt=complex, rated_by_current=bool
        )
        fields |= {key: _texts(branches, key) for key in ("name", "source_id")}
        ratings = np.array([branch.ratings for branch in branches], float).reshape(-1, 2).T
        ratings = np.where((ratings > 0) & (ratings < 1e30), ratings, np.nan) / (self.base_mva or 1)
        counted = count_circuits(
            [self._open_ends.get(branch.from_bus, branch.from_bus) for branch in branches],
            [self._open_ends.get(branch.to_bus, branch.to_bus) for branch in branches],
        )
        circuits = tuple(b.circuit or count for b, count in zip(branches, counted, strict=True))
        return fields | {"from_rating": ratings[0], "to_rating": ratings[1], "circuit": circuits}


def _bus_row(b: BusRecord) -> list[float]:
    powers = b.load.real, b.load.imag, b.shunt.real, b.shunt.imag
    return [b.number, b.type, *powers, b.area, b.vm, b.va_deg, b.base_kv, 1, b.vm_max, b.vm_min]


def _generator_row(g: GeneratorRecord) -> list[float]:
    powers = g.power.real, g.power.imag, g.q_max, g.q_min
    return [g.bus, *powers, g.vm_setpoint, g.rating, g.running, g.p_max]


def _branch_row(b: BranchRecord) -> list[float]:
    series = b.impedance.real, b.impedance.imag
    # The admittances stand in an unused column only to be checked with the other numbers.
    size = abs(b.charging) + abs(b.from_shunt) + abs(b.to_shunt)
    return [b.from_bus, b.to_bus, *series, size, 0, 0, 0, b.tap, b.shift_deg, b.closed]


def _shares(part: complex, whole: complex) -> complex:
    pairs = (part.real, whole.real), (part.imag, whole.imag)
    return complex(*(value / total if total else 0 for value, total in pairs))


def _arrays(records: list[Any], **types: type) -> dict[str, Any]:
    return {key: np.array([getattr(r, key) for r in records], kind) for key, kind in types.items()}


def _texts(records: list[Any], key: str) -> tuple[str, ...]:
    return tuple(getattr(record, key) for record in records)


def _with_examples(words: str, elements: list[object]) -> str:
    named = list(dict.fromkeys(str(element) for element in elements if element != ""))
    more = f" and {len(named) - 3} more" if len(named) > 3 else ""
    return f"{words} ({', '.join(named[:3])}{more})" if named else words
