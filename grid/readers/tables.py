"""A checked `Case` from matrices in MATPOWER's columns, which every reader fills."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from grid.arrays import Bools, Complexes, Floats, Ints
from grid.case import Branches, Buses, BusType, Case, Generators
from grid.errors import InputError
from grid.network import find_islands

logger = logging.getLogger(__name__)

LIMIT_BYTES = 200_000_000
_WIDTH = {"bus": 10, "gen": 8, "branch": 11}
_FINITE = {"bus": list(range(10)), "gen": [0, 1, 2, 5, 7], "branch": [0, 1, 2, 3, 4, 8, 9, 10]}


@dataclass
class Tables:
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    names: tuple[str, ...] = ()
    lines: Mapping[str, Sequence[int]] = field(default_factory=dict)  # of each row, by table
    # Per-unit admittances by branch that MATPOWER's columns cannot hold.
    conductance: Floats | float = 0.0
    from_shunt: Complexes | float = 0.0
    to_shunt: Complexes | float = 0.0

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

    impedance, zero = branch[:, 2] + 1j * branch[:, 3], np.zeros(len(branch), complex)
    closed, running = branch[:, 10] > 0, gen[:, 7] > 0
    short = np.abs(impedance) < 1e-12
    tables.refuse("branch", closed & short, "this branch has no impedance; give it some, or merge")
    tables.refuse("branch", branch[:, 0] == branch[:, 1], "this branch joins a bus to itself")
    tables.refuse("branch", branch[:, 8] < 0, "the tap ratio is negative")
    tables.refuse("gen", running & (gen[:, 5] <= 0), "the voltage setpoint is not above 0")
    case = Case(
        name,
        float(base),
        Buses(
            number=number.astype(np.int64),
            type=bus[:, 1].astype(np.int64),
            load=(bus[:, 2] + 1j * bus[:, 3]) / base,
            shunt=(bus[:, 4] + 1j * bus[:, 5]) / base,
            voltage=np.where(bus[:, 7] > 0, bus[:, 7], 1) * np.exp(1j * np.radians(bus[:, 8])),
            base_kv=bus[:, 9].copy(),
            area=bus[:, 6].astype(np.int64),
            name=tables.names if len(tables.names) == len(bus) else (),
        ),
        Branches(
            from_bus=index("branch", branch[:, 0]),
            to_bus=index("branch", branch[:, 1]),
            impedance=np.where(short, 1e-6j, impedance),  # an open switch, should it be closed
            charging=tables.conductance + 1j * branch[:, 4],
            tap=np.where(branch[:, 8] == 0, 1.0, branch[:, 8]),
            shift=np.radians(branch[:, 9]),
            closed=closed,
            transformer=(branch[:, 8] != 0) | (branch[:, 9] != 0),
            from_shunt=zero + tables.from_shunt,
            to_shunt=zero + tables.to_shunt,
        ),
        Generators(
            bus=index("gen", gen[:, 0]),
            power=(gen[:, 1] + 1j * gen[:, 2]) / base,
            vm_setpoint=gen[:, 5].copy(),
            running=running,
        ),
    )
    dead = ~find_islands(case, case.topology).live & (case.buses.type != BusType.ISOLATED)
    if dead.any():
        cause = "%s: %d buses, such as %d, have no path to a reference bus and count as dead"
        logger.warning(cause, name, dead.sum(), number[dead][0])
    return case


def _checked(tables: Tables, table: str) -> Floats:
    matrix, width = getattr(tables, table), _WIDTH[table]
    if matrix.size == 0:
        if table == "gen":
            return np.zeros((0, width))
        raise InputError(f"the {table} table is empty")
    if matrix.shape[1] < width:
        cause = f"the {table} table has {matrix.shape[1]} columns; it needs at least {width}"
        tables.refuse(table, np.ones(len(matrix), bool), cause)
    wild = ~(np.abs(matrix[:, _FINITE[table]]) < 1e30).all(axis=1)
    tables.refuse(table, wild, "this row holds a value that is not a finite number")
    return matrix
