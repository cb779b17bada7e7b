"""A list of meters or of a historian's tags, and the columns that say what and where one is."""

import math
import re
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from grid.case import Case
from grid.errors import InputError, located
from grid.meters import MAX_METERS, Meter, check_meter_count
from grid.naming import FoundBranch
from grid.readers.numbers import is_numeric
from grid.readers.sheet import Row, open_with_columns
from grid.units import unit_scale

PLACE_COLUMNS = ("bus", "branch", "end", "from_bus", "to_bus", "circuit", "name")
PLACE_ALIASES = {"from bus": "from_bus", "to bus": "to_bus", "ckt": "circuit", "side": "end"}
ALIASES = {
    **PLACE_ALIASES,
    **dict.fromkeys(("tag", "tagname", "tag name", "tag_name", "point", "pointname"), "name"),
    **dict.fromkeys(("point name", "point_name", "meter", "signal", "channel", "variable"), "name"),
    **dict.fromkeys(("units", "uom", "engunits", "eng units"), "unit"),
    **dict.fromkeys(("std", "std_dev", "stddev", "σ"), "sigma"),
    **dict.fromkeys(("multiplier", "factor"), "scale"),
}
_KIND_ALIASES = {"v": "vm", "u": "vm", "i": "im"}
_UNIT_WORD = re.compile(
    r"(k|kilo|m|mega)?[ -]?(?:(w)att|(var)|(v)olt|(a)mp(?:ere)?)s?", re.IGNORECASE
)


def unit_symbol(unit: str) -> str:
    """`kW` for `kilowatt`, and `Mvar` for `MVARS`. Any other text stays as it is."""
    if not (found := _UNIT_WORD.fullmatch(unit)):
        return unit
    prefix = {"k": "k", "m": "M", "": ""}[(found[1] or "")[:1].lower()]
    return prefix + ("var" if found[3] else (found[2] or found[4] or found[5]).upper())


class Switch(NamedTuple):
    """The breaker or tap changer whose state a tag logs."""

    kind: str  # "breaker" or "tap"
    branch: int  # its position


@dataclass(frozen=True)
class Tag:
    """What a logged number means: number × scale + offset is a reading in `unit`."""

    name: str
    source: Meter | Switch  # a meter's own sigma means nothing here
    unit: str
    to_pu: float
    sigma: float = math.nan  # per-unit
    scale: float = 1.0
    offset: float = 0.0
    rtu: int | None = None

    def in_unit(self, case: Case, unit: str) -> "Tag":
        """For a log that states the unit of its numbers itself."""
        if not unit or isinstance(self.source, Switch):
            return self
        to_pu = unit_scale(case, self.source, unit := unit_symbol(unit))
        if to_pu != self.to_pu and (self.scale not in (1, -1) or self.offset):
            raise InputError(
                f"{self.name} is in {unit} here, but has a scale to {self.unit or 'pu'}"
            )
        sigma = self.sigma if self.unit else self.sigma * to_pu / self.to_pu
        return replace(self, unit=unit, to_pu=to_pu, sigma=sigma)


def meter_from_row(row: Row, case: Case, unit: str, sigma: float) -> tuple[Meter, float]:
    """The meter, whose `sigma` is given in `unit`, and the scale from `unit` to per-unit."""
    kind: Any = _KIND_ALIASES.get(row.text("kind").lower(), row.text("kind").lower())
    bus, end, branch = bus_in(row, "bus", case), row.stated("end") or None, _branch(row, case)
    if branch is not None:
        bus, end = None, _end(branch, case, bus, end)
    side: Any = end
    meter = Meter(kind, sigma, bus, branch and branch.position + 1, side, row.text("name"))
    meter.bus_index(case)
    scale = unit_scale(case, meter, unit_symbol(unit))
    return replace(meter, sigma=sigma * scale), scale


def tag_from_row(row: Row, case: Case, breakers: dict[int, int] | None = None) -> Tag:
    """Without its sigma and RTU. `breakers` gathers, by branch, those that a list has named."""
    scale, offset, unit = row.number("scale", 1), row.number("offset", 0), row.text("unit")
    if scale == 0:
        raise InputError("scale is 0")
    if (kind := row.text("kind").lower()) not in ("breaker", "tap"):
        meter, to_pu = meter_from_row(row, case, unit, 1.0)
        return Tag(meter.name, meter, unit_symbol(unit), to_pu, scale=scale, offset=offset)
    if (branch := _branch(row, case, kind == "breaker")) is None:
        raise InputError(f"a {kind} row needs a branch")
    switch = Switch(kind, branch.position)
    if kind == "breaker":
        written = _branch_name(row)
        _check_one_breaker(case, branch.position, written, breakers)
        if (at_end := case.directory.switch_at_open_end(branch.position, written)) is not None:
            switch = Switch(kind, at_end)
    return Tag(row.text("name"), switch, "", 1, scale=scale, offset=offset)


def sigma_from_row(row: Row) -> float:
    """NaN if the cell is empty."""
    if (sigma := row.number("sigma")) <= 0:
        raise InputError(f"sigma is {row.text('sigma')}; it must be a number above 0")
    return sigma


def read_tags(path: Path, case: Case, named: bool) -> list[Tag]:
    """If `named`, it is a log's list: each must have a name, and RTUs are of no concern."""
    required = ("kind", "name") if named else ("kind",)
    optional = {*PLACE_COLUMNS, "sigma", "unit", "scale", "offset", "rtu"} - {*required}
    sheet = open_with_columns(path, required, sorted(optional), ALIASES, others_allowed=True)
    tags, breakers = [], dict[int, int]()
    with sheet.located():
        count = sum(1 for _ in islice(sheet.cells(), MAX_METERS + 1))
    with located(path):
        check_meter_count(count)
    with sheet.located():
        for row in sheet:
            tag = tag_from_row(row, case, breakers)
            rtu = row.whole("rtu") if row.stated("rtu") and not named else None
            if rtu is not None and rtu < 1:
                raise InputError(f"rtu is {rtu}; RTUs are numbered from 1")
            if named and not tag.name:
                raise InputError("name is empty; it should be the tag that the log has")
            sigma = math.nan if isinstance(tag.source, Switch) else sigma_from_row(row) * tag.to_pu
            tags.append(replace(tag, sigma=sigma, rtu=rtu))
    if not any(isinstance(tag.source, Meter) for tag in tags):
        raise InputError("it lists no meters", path)
    return tags


def bus_in(row: Row, column: str, case: Case) -> int | None:
    if not (text := row.stated(column)):
        return None
    return row.whole(column) if is_numeric(text) else case.directory.bus_number(text)


def _check_one_breaker(
    case: Case, position: int, name: int | str, breakers: dict[int, int] | None
) -> None:
    """A branch has one state, so one breaker's `closed` would undo another's `open`."""
    if (breaker := case.directory.breaker_named(name)) is None:
        return
    if breakers is None:
        alone = sum(switch.branch == position for switch in case.inner_switches) == 1
    else:
        alone = breakers.setdefault(position, breaker) == breaker
    if not alone:
        branch = case.branches.source_id[position]
        raise InputError(
            f"{name!r} is one of several breakers of {branch}, which has one state; log that "
            f"state for {branch!r}, or name only one of its breakers in a list given with --meters"
        )


def _branch_name(row: Row) -> int | str:
    text = row.stated("branch")
    return (row.whole("branch") or 0) if text and is_numeric(text) else text


def _branch(row: Row, case: Case, switched: bool = False) -> FoundBranch | None:
    directory, text = case.directory, row.stated("branch")
    first, second = bus_in(row, "from_bus", case), bus_in(row, "to_bus", case)
    if not text:
        if first is None and second is None:
            return None
        if first is None:
            first = bus_in(row, "bus", case)
        if first is None or second is None:
            raise InputError("a branch needs both from_bus and to_bus")
        return directory.between(first, second, row.stated("circuit").removesuffix(".0"))
    found = (directory.find_switched if switched else directory.find_branch)(_branch_name(row))
    ends = [directory.end_at(found.position, bus) for bus in (first, second) if bus is not None]
    return found._replace(first_end=ends[0]) if first is not None else found


def _end(branch: FoundBranch, case: Case, bus: int | None, written: str | None) -> str | None:
    """By `from` or `to`, or by the bus at that end."""
    if written is not None and written.lower() not in ("from", "to"):
        try:
            end: str | None = case.directory.end_at(branch.position, written.removesuffix(".0"))
        except InputError as error:
            cause = f"end is {written!r}; it should be 'from', 'to' or the bus there, but {error}"
            raise InputError(cause) from None
    else:
        end = branch.end(written and written.lower())
    at_bus = end if bus is None else case.directory.end_at(branch.position, bus)
    if written is not None and at_bus != end:
        raise InputError(f"bus {bus} is not at the end {written!r} of that branch")
    return at_bus
