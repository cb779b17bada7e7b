"""Finds a case's buses and branches by whatever their source calls them."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from grid.errors import InputError, nearest

if TYPE_CHECKING:
    from grid.case import Case

logger = logging.getLogger(__name__)

_WHOLE = re.compile(r"[0-9]{1,18}")
_BUSES = re.compile(r"([0-9]{1,18}) ?[-–] ?([0-9]{1,18})(?:[-–:#_ ]+(?:ckt ?|circuit ?)?(.+))?")
_MOST_COMPARED = 5000  # names, in the search for the nearest


class FoundBranch(NamedTuple):
    """The branch that a name refers to."""

    position: int
    # If it was named by its buses: the end at the bus that was written first.
    first_end: str | None = None

    def end(self, written: str | None) -> str | None:
        """In "7-4", `from` is the end at bus 7, whichever way the case has the branch."""
        if self.first_end == "to" and written in ("from", "to"):
            return "to" if written == "from" else "from"
        return written or self.first_end


class InnerSwitch(NamedTuple):
    """A switch of the source that has no row, since it is part of a bus or of a branch."""

    names: tuple[str, ...]
    what: str  # describes it in an error message
    branch: int | None = None  # the position of the branch that it alone can open and close


def folded(name: str) -> str:
    """Names match whatever their letter case and spacing."""
    return " ".join(name.casefold().split())


class Directory:
    """The index of one case's bus numbers, and of its bus, branch and switch names."""

    def __init__(self, case: "Case") -> None:
        self._case = case
        self._indices = {number: index for index, number in enumerate(case.buses.number.tolist())}
        self._indices |= {number: busbar.bus for number, busbar in case.buses.busbars.items()}
        self._warned, self._warned_of_open_end = False, set[int]()

    def bus_index(self, bus: int | str) -> int:
        number = self.bus_number(bus) if isinstance(bus, str) else bus
        if number not in self._indices:
            raise InputError(
                f"{self._case.name} has no bus {number}; its {len(self._indices)} buses have "
                f"numbers from {min(self._indices)} to {max(self._indices)}"
            )
        return self._indices[number]

    def bus_number(self, name: str) -> int:
        """A whole number is always a bus's number, and never its name."""
        if _WHOLE.fullmatch(name.strip()):
            return int(name)
        return self._only("bus", name, self._bus_names.get(folded(name), []), self._bus_names)

    def find_branch(self, name: int | str) -> FoundBranch:
        """A whole number is a row. Other text is a name, or else two buses and a circuit."""
        if not isinstance(name, str) or _WHOLE.fullmatch(name.strip()):
            return FoundBranch(self._row_index(int(name)))
        key = folded(name)
        rows, buses = self._branch_names.get(key, []), _BUSES.fullmatch(key)
        if len(rows) == 1:
            # A name such as "7-4" also says which end comes first, if those are its buses.
            ends = self._ends(rows[0] - 1)
            written = buses and tuple(self._indices.get(int(buses[k])) for k in (1, 2))
            end = "from" if written == ends else "to" if written == ends[::-1] else None
            return FoundBranch(rows[0] - 1, end)
        if buses:
            return self.between(int(buses[1]), int(buses[2]), buses[3] or "")
        if switches := self._inner_switches(name):
            what = self._case.inner_switches[switches[0]].what
            if len(switches) > 1:
                what = "the name of several switches; give one's index, as in 'switch 3'"
            raise InputError(f"{name!r} is no branch of {self._case.name}, but {what}")
        return FoundBranch(self._only("branch", name, rows, self._branch_names) - 1)

    def find_switched(self, name: int | str) -> FoundBranch:
        """As `find_branch`, but a branch's closed breaker stands for that branch."""
        breaker = self.breaker_named(name)
        position = None if breaker is None else self._case.inner_switches[breaker].branch
        return self.find_branch(name) if position is None else FoundBranch(position)

    def breaker_position(self, name: int | str) -> int:
        """The position of the branch that a status or control of this name opens and closes."""
        position = self.find_switched(name).position
        switch = self.switch_at_open_end(position, name)
        return position if switch is None else switch

    def breaker_named(self, name: int | str) -> int | None:
        """Its position among the case's inner switches, if this is a branch's closed breaker."""
        found = self._inner_switches(name)
        is_breaker = len(found) == 1 and self._case.inner_switches[found[0]].branch is not None
        return found[0] if is_breaker else None

    def switch_at_open_end(self, position: int, name: int | str) -> int | None:
        """The position of the switch that must close too, for the branch so named to carry power.

        A row means itself alone, as in exported readings, and so does a breaker's name.
        """
        switch = self._open_end_switches.get(position)
        if switch is None or self._inner_switches(name):
            return None
        if folded(str(name)) not in (str(position + 1), f"branch{position + 1}"):
            return switch
        if position not in self._warned_of_open_end:
            self._warned_of_open_end.add(position)
            words = "%s: row %d is open at one end, and stays so unless its switch, row %d, closes"
            logger.warning(words, self._case.name, position + 1, switch + 1)
        return None

    def _inner_switches(self, name: int | str) -> list[int]:
        """The positions of the inner switches of this name, unless it could name a branch."""
        key = folded(str(name))
        if key in self._branch_names or _WHOLE.fullmatch(key) or _BUSES.fullmatch(key):
            return []
        return self._switch_names.get(key, [])

    def _row_index(self, row: int) -> int:
        """Warns once if the number is also the name of another branch."""
        index, named = self._case.branch_index(row), self._numbered.get(str(row), [row])
        if row not in named and not self._warned:
            self._warned = True
            words = "%s: branch %d is taken as a row, not as the name of row %d; so is every number"
            logger.warning(words, self._case.name, row, named[0])
        return index

    def between(self, first: int, second: int, circuit: str) -> FoundBranch:
        ends, circuits = (
            (self.bus_index(first), self.bus_index(second)),
            self._case.branches.circuit,
        )
        parallel = self._by_buses.get(frozenset(ends), [])
        found = [index for index in parallel if folded(circuit) in ("", folded(circuits[index]))]
        if len(found) == 1:
            return FoundBranch(found[0], "from" if self._ends(found[0]) == ends else "to")
        if not parallel:
            raise InputError(f"{self._case.name} has no branch between buses {first} and {second}")
        choices = ", ".join(f"{first}-{second}-{circuits[i]} (row {i + 1})" for i in parallel[:20])
        cause = "several branches join" if found else f"no circuit {circuit!r} joins"
        raise InputError(f"{cause} buses {first} and {second}; choose from {choices}")

    def end_at(self, index: int, bus: int | str) -> str:
        """Which end of this branch is at `bus`: "from" or "to"."""
        branches, at = self._case.branches, self.bus_index(bus)
        for ends in (self._ends(index), (branches.from_bus[index], branches.to_bus[index])):
            if at in ends:
                return "from" if at == ends[0] else "to"
        first, second = self._case.buses.number[list(self._ends(index))]
        raise InputError(f"branch {index + 1} joins buses {first} and {second}, not bus {bus}")

    def _ends(self, index: int) -> tuple[int, int]:
        """The buses that the source has it between, though it may be open towards one."""
        ends = int(self._case.branches.from_bus[index]), int(self._case.branches.to_bus[index])
        return self._behind_switch.get(ends[0], ends[0]), self._behind_switch.get(ends[1], ends[1])

    @cached_property
    def _switch_at(self) -> dict[int, int]:
        """By the bus that a reader added at an open end: the position of its switch."""
        branches, added = self._case.branches, self._case.buses.added
        degree = np.bincount(np.append(branches.from_bus, branches.to_bus), minlength=len(added))
        is_open_end = (added & (degree == 2))[branches.from_bus]  # a star point has three
        switches = np.flatnonzero(is_open_end & ~branches.closed & ~branches.transformer)
        return dict(zip(branches.from_bus[switches].tolist(), switches.tolist(), strict=True))

    @cached_property
    def _behind_switch(self) -> dict[int, int]:
        """By the bus at an open end: the bus that its switch would close to."""
        return {bus: int(self._case.branches.to_bus[k]) for bus, k in self._switch_at.items()}

    @cached_property
    def _open_end_switches(self) -> dict[int, int]:
        """By the position of a branch that is open at one end: that of its switch."""
        branches = self._case.branches
        return {
            position: self._switch_at[bus]
            for ends in (branches.from_bus, branches.to_bus)
            for position, bus in enumerate(ends.tolist())
            if bus in self._switch_at and branches.closed[position]
        }

    @cached_property
    def _switch_names(self) -> dict[str, list[int]]:
        switches = enumerate(self._case.inner_switches)
        return _by_name((name, k) for k, switch in switches for name in switch.names)

    @cached_property
    def _by_buses(self) -> dict[frozenset[int], list[int]]:
        found, branches = defaultdict(list), self._case.branches
        for index, terminals in enumerate(
            zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True)
        ):
            for ends in {frozenset(terminals), frozenset(self._ends(index))}:
                found[ends].append(index)
        return found

    @cached_property
    def _numbered(self) -> dict[str, list[int]]:
        named = enumerate(self._case.branches.name, 1)
        return _by_name((name, row) for row, name in named if name.isdigit())

    @cached_property
    def _bus_names(self) -> dict[str, list[int]]:
        buses = self._case.buses
        numbers = buses.number.tolist()
        return _by_name(
            [
                *zip(buses.name, numbers, strict=False),
                *zip(buses.source_id, numbers, strict=False),
                *((busbar.name, number) for number, busbar in buses.busbars.items()),
            ]
        )

    @cached_property
    def _branch_names(self) -> dict[str, list[int]]:
        """By folded name: the rows. "branch7" is how alarms and events name one."""
        branches = self._case.branches
        rows = range(1, self._case.n_branch + 1)
        named = [
            *zip(branches.name, rows, strict=True),
            *zip(branches.source_id, rows, strict=True),
        ]
        return {f"branch{row}": [row] for row in rows} | _by_name(named)

    def _only(self, what: str, name: str, found: list[int], known: dict[str, list[int]]) -> int:
        case = self._case.name
        if len(found) > 1:
            listed, how = ", ".join(map(str, found[:20])), "number" if what == "bus" else "row"
            raise InputError(
                f"{name!r} names more than one {what} of {case}; give the {how}: {listed}"
            )
        if not found:
            hint = nearest(name, list(known)[-_MOST_COMPARED:])
            hint = hint if hint.endswith("?") else "`gridloop case` lists them"
            raise InputError(f"{case} has no {what} {name!r}; {hint}")
        return found[0]


def _by_name(pairs: Iterable[tuple[str, int]]) -> dict[str, list[int]]:
    found: dict[str, dict[int, None]] = defaultdict(dict)
    for name, number in pairs:
        if name:
            found[folded(name)][number] = None
    return {name: list(numbers) for name, numbers in found.items()}
