"""A checked `Case` from matrices in MATPOWER's columns, which every reader fills."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from grid.arrays import Bools, Floats, Ints
from grid.case import Branches, Buses, BusType, Case, Generators
from grid.errors import InputError
from grid.network import find_islands

LIMIT_BYTES = 200_000_000
SWITCH_REACTANCE = 1e-6  # per-unit, for what has no impedance of its own
_WIDTH = {"bus": 10, "gen": 8, "branch": 11}
_FINITE = {"bus": list(range(10)), "gen": [0, 1, 2, 5, 7], "branch": [0, 1, 2, 3, 4, 8, 9, 10]}


@dataclass
class Tables:
    """A case's matrices in MATPOWER's columns and units, before they are checked."""

    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    lines: Mapping[str, Sequence[int]] = field(default_factory=dict)  # of each row, by table
    # By table: the fields of `Buses`, `Branches` and `Generators` that those columns cannot hold.
    more: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    notes: Sequence[str] = ()
    loops: bool = False  # whether a branch may end where it begins, as one beside a closed switch

    def refuse(self, table: str, wrong: Bools, cause: str, shown: Floats | None = None) -> None:
        if wrong.any():
            row, lines = int(wrong.argmax()), self.lines.get(table, ())
            place = f"line {lines[row]}" if len(lines) == len(wrong) else f"{table} row {row + 1}"
            raise InputError(cause if shown is None else cause.format(shown[row]), place=place)


def build_case(name: str, tables: Tables) -> Case:
    base = tables.base_mva
    if not 0 < base < np.inf:
        raise InputError(f"the base power is {base:g} MVA; it should be above 0")
    bus, gen, branch = (_checked(tables, table) for table in _WIDTH)
    number = bus[:, 0]
    order = np.argsort(number, kind="stable")
    twice = np.zeros(len(bus), bool)
    twice[order[1:]] = np.diff(number[order]) == 0
    unfit = (number % 1 != 0) | (number < 0) | (number > 2**53)
    tables.refuse("bus", unfit, "{:.12g} is not a bus number", number)
    tables.refuse("bus", twice, "bus {:.12g} is defined twice", number)
    unknown = ~np.isin(bus[:, 1], list(BusType))
    tables.refuse("bus", unknown, "the bus type is {:g}; it should be 1, 2, 3 or 4", bus[:, 1])
    tables.refuse("bus", bus[:, 9] < 0, "the base voltage is negative")
    tables.refuse("bus", np.abs(bus[:, 6]) > 2**53, "the area is not a whole number")
    if not (bus[:, 1] == BusType.REFERENCE).any():
        raise InputError("no bus is a reference bus (type 3)")

    def index(table: str, column: Floats) -> Ints:
        found = order[np.searchsorted(number, column, sorter=order).clip(max=len(bus) - 1)]
        tables.refuse(table, number[found] != column, "there is no bus {:.12g}", column)
        return found

    impedance = branch[:, 2] + 1j * branch[:, 3]
    closed, running = branch[:, 10] > 0, gen[:, 7] > 0
    short = np.abs(impedance) < 1e-12
    tables.refuse("branch", closed & short, "this branch has no impedance; give it some, or merge")
    loop = (branch[:, 0] == branch[:, 1]) & (not tables.loops)
    tables.refuse("branch", loop, "this branch joins a bus to itself")
    tables.refuse("branch", branch[:, 8] < 0, "the tap ratio is negative")
    tables.refuse("gen", running & (gen[:, 5] <= 0), "the voltage setpoint is not above 0")
    buses = Buses(
        number=number.astype(np.int64),
        type=bus[:, 1].astype(np.int64),
        load=(bus[:, 2] + 1j * bus[:, 3]) / base,
        shunt=(bus[:, 4] + 1j * bus[:, 5]) / base,
        voltage=np.where(bus[:, 7] > 0, bus[:, 7], 1) * np.exp(1j * np.radians(bus[:, 8])),
        base_kv=bus[:, 9].copy(),
        area=bus[:, 6].astype(np.int64),
        name=(),
        source_id=(),
        current_share=np.zeros(len(bus), complex),
        impedance_share=np.zeros(len(bus), complex),
        vm_min=_limit(bus, 12),
        vm_max=_limit(bus, 11),
        location=np.full(len(bus), complex(np.nan, np.nan)),
        added=np.zeros(len(bus), bool),
        busbars={},
    )
    ends = index("branch", branch[:, 0]), index("branch", branch[:, 1])
    branches = Branches(
        *ends,
        impedance=np.where(short, 1j * SWITCH_REACTANCE, impedance),  # an open one may close
        charging=0.0 + 1j * branch[:, 4],
        tap=np.where(branch[:, 8] == 0, 1.0, branch[:, 8]),
        tap_factor=np.ones(len(branch)),
        shift=np.radians(branch[:, 9]),
        closed=closed,
        transformer=(branch[:, 8] != 0) | (branch[:, 9] != 0),
        from_shunt=np.zeros(len(branch), complex),
        to_shunt=np.zeros(len(branch), complex),
        name=("",) * len(branch),
        source_id=("",) * len(branch),
        circuit=count_circuits(*(end.tolist() for end in ends)),
        from_rating=_limit(branch, 5) / base,
        to_rating=_limit(branch, 5) / base,
        rated_by_current=np.zeros(len(branch), bool),
    )
    generators = Generators(
        bus=index("gen", gen[:, 0]),
        power=(gen[:, 1] + 1j * gen[:, 2]) / base,
        vm_setpoint=gen[:, 5].copy(),
        running=running,
        regulating=np.ones(len(gen), bool),
        q_min=np.where(np.isnan(gen[:, 4]), -np.inf, gen[:, 4]) / base,
        q_max=np.where(np.isnan(gen[:, 3]), np.inf, gen[:, 3]) / base,
        p_max=_limit(gen, 8) / base,
        rating=_limit(gen, 6) / base,
        source_impedance=np.full(len(gen), complex(np.nan, np.nan)),
        name=("",) * len(gen),
    )
    generators = replace(generators, **tables.more.get("gen", {}))
    controlled = buses.type[generators.bus] != BusType.PQ
    case = Case(
        name,
        float(base),
        replace(buses, **tables.more.get("bus", {})),
        replace(branches, **tables.more.get("branch", {})),
        replace(generators, regulating=generators.regulating & controlled),
    )
    return replace(case, notes=(*tables.notes, *_notes_on(case)))


def count_circuits(from_buses: Sequence[int], to_buses: Sequence[int]) -> tuple[str, ...]:
    """1, 2, … in the order of the rows, among the branches that join the same two buses."""
    seen: Counter[tuple[int, int]] = Counter()
    circuits = []
    for first, second in zip(from_buses, to_buses, strict=True):
        seen[ends := (min(first, second), max(first, second))] += 1
        circuits.append(str(seen[ends]))
    return tuple(circuits)


def _limit(matrix: Floats, column: int) -> Floats:
    """NaN where it is absent, 0 or infinite."""
    if column >= matrix.shape[1]:
        return np.full(len(matrix), np.nan)
    return np.where((matrix[:, column] > 0) & (matrix[:, column] < 1e30), matrix[:, column], np.nan)


def _notes_on(case: Case) -> list[str]:
    number, generators, notes = case.buses.number, case.generators, []
    dead = ~find_islands(case, case.topology).live & (case.buses.type != BusType.ISOLATED)
    if dead.any():
        notes.append(
            f"{dead.sum()} buses, such as {number[dead][0]}, have no path to a reference bus "
            "or to a running generator, and count as dead"
        )
    if not len(generators.bus):
        notes.append("it has no generators, so its reference buses feed it at their saved voltage")
    holding = generators.running & generators.regulating
    bus, setpoint = generators.bus[holding], np.zeros(case.n_bus)
    setpoint[bus] = generators.vm_setpoint[holding]
    if (differs := np.abs(setpoint[bus] - generators.vm_setpoint[holding]) > 1e-6).any():
        notes.append(
            f"generators at one bus, such as {number[bus[differs][0]]}, have different voltage "
            "setpoints; the last one's holds"
        )
    return notes


def _checked(tables: Tables, table: str) -> Floats:
    matrix, width = getattr(tables, table), _WIDTH[table]
    if matrix.size == 0:
        if table == "gen":
            return np.zeros((0, width))
        raise InputError(f"the {table} table is empty")
    if matrix.shape[1] < width:
        cause = f"the {table} table has {matrix.shape[1]} columns; it needs at least {width}"
        tables.refuse(table, np.ones(len(matrix), bool), cause)
    not_finite = ~(np.abs(matrix[:, _FINITE[table]]) < 1e30).all(axis=1)
    tables.refuse(table, not_finite, "this row holds a value that is not a finite number")
    return matrix
