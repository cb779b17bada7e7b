"""Meters: what each measures, where, how well, and under what name."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np

from grid.arrays import Ints
from grid.case import Case
from grid.errors import InputError, expect, nearest

Kind = Literal["p", "q", "vm", "vm2", "va", "im", "ia"]
End = Literal["from", "to"]

KINDS: tuple[Kind, ...] = get_args(Kind)
VOLTAGE_KINDS = ("vm", "vm2", "va")
ANGLE_KINDS = ("va", "ia")
MAX_METERS = 1_000_000  # every flow, injection and voltage of 82,000 buses takes two thirds of it


@dataclass(frozen=True, slots=True)
class Meter:
    """One reading per scan, at a bus or at one end of a branch.

    At a bus, power and current are the injection: generation minus load. At a branch end they
    are positive out of the bus. A magnitude and an angle at one place form a phasor.
    """

    kind: Kind
    sigma: float  # per-unit; radians for an angle
    bus: int | None = None  # its number in the case
    branch: int | str | None = None  # its 1-based row in the case, or a name until `placed`
    end: End | None = None
    name: str = ""
    trusted: bool = False  # a known value, such as a zero injection: never rejected as bad data

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"unknown kind {self.kind!r}; {nearest(str(self.kind), KINDS)}")
        if type(self.sigma) is not float:
            expect(self.sigma, Real, "sigma", "a number")
        if self.bus is not None and type(self.bus) is not int:
            expect(self.bus, Real, "bus", "a bus's number")
        if self.branch is not None and type(self.branch) not in (int, str):
            expect(self.branch, Real | str, "branch", "a branch's row or name")
            if not isinstance(self.branch, str) and self.branch % 1:
                raise InputError(f"branch is {self.branch}; a row is a whole number")
        if not 0 < self.sigma < math.inf:
            raise InputError(f"sigma is {self.sigma}; it must be a number above 0")
        if (self.bus is None) == (self.branch is None):
            raise InputError("a meter needs either a bus, or a branch and an end")
        implied = isinstance(self.branch, str) and self.end is None
        if self.branch is not None and self.end not in get_args(End) and not implied:
            raise InputError(f"a meter on branch {self.branch} needs an end, 'from' or 'to'")
        if self.bus is not None and self.end is not None:
            raise InputError(f"a meter on bus {self.bus} has no end; only a branch has")

    @property
    def row(self) -> int:
        """The 1-based row of its branch; 0 for a meter at a bus."""
        assert not isinstance(self.branch, str), "it has not been placed"
        return self.branch or 0

    def placed(self, case: Case) -> "Meter":
        """This meter, with its branch given by row instead of by name."""
        if not isinstance(self.branch, str):
            return self
        found = case.directory.find_branch(self.branch)
        end: Any = found.end(self.end)
        return replace(self, branch=found.position + 1, end=end)

    @property
    def place(self) -> str:
        return f"bus{self.bus}" if self.branch is None else f"branch{self.branch}_{self.end}"

    @property
    def label(self) -> str:
        return self.name or f"{self.kind}_{self.place}"

    def bus_index(self, case: Case) -> int:
        """The bus where this meter stands. Raises `InputError` if the case lacks its place."""
        if self.branch is None:
            assert self.bus is not None
            return case.bus_index(self.bus)
        placed = self.placed(case)
        ends = case.branches.from_bus if placed.end == "from" else case.branches.to_bus
        return int(ends[case.branch_index(placed.row)])


def expect_meters(meters: Iterable[Meter]) -> tuple[Meter, ...]:
    expect(meters, Iterable, "meters", "a list of Meter")
    for meter in (listed := tuple(meters)):
        if not isinstance(meter, Meter):
            expect(meter, Meter, "each of the meters", "a Meter")
    return listed


def check_meter_count(count: int) -> None:
    if count > MAX_METERS:
        raise InputError(f"there are more meters than the limit of {MAX_METERS:,}")


def bus_indices(case: Case, meters: Sequence[Meter]) -> Ints:
    """`Meter.bus_index` of each, many times as fast."""
    rows = np.array([meter.row for meter in meters], np.int64)
    to_end = np.array([meter.end == "to" for meter in meters], bool)
    on_branch = (rows > 0) & (rows <= case.n_branch)
    found, branches = np.zeros(len(rows), np.int64), rows[on_branch] - 1
    ends = case.branches.to_bus[branches], case.branches.from_bus[branches]
    found[on_branch] = np.where(to_end[on_branch], *ends)
    found[~on_branch] = [meters[i].bus_index(case) for i in np.flatnonzero(~on_branch).tolist()]
    return found


def named(meters: Iterable[Meter]) -> tuple[Meter, ...]:
    """The meters, each with a name of its own: `p_bus4`, `q_branch7_from`, then `p_bus4_2`."""
    meters = tuple(meters)
    taken = Counter(meter.name for meter in meters if meter.name)
    if twice := [name for name, count in taken.items() if count > 1]:
        raise InputError(f"two meters are named {twice[0]!r}; give each its own name")

    def free_name(meter: Meter) -> str:
        name = stem = meter.label
        while name in taken:
            taken[stem] += 1
            name = f"{stem}_{taken[stem]}"
        taken[name] = 1
        return name

    return tuple(m if m.name else replace(m, name=free_name(m)) for m in meters)
