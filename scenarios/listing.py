"""What the point lists of all protocols have in common."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from grid.case import Case
from grid.errors import InputError, nearest
from grid.meters import Meter, check_meter_count
from grid.readers.meter_list import (
    PLACE_ALIASES,
    PLACE_COLUMNS,
    Switch,
    meter_from_row,
    tag_from_row,
)
from grid.readers.sheet import Row, open_with_columns
from scenarios.schema.fields import Addressing, Protocol

Point = TypeVar("Point")

_OPTIONAL = "host", "port", "unit", "format", "scale", "offset", "value_unit", *PLACE_COLUMNS
DEFAULT_PORTS = {"modbus": 502, "iec104": 2404, "dnp3": 20000}


@dataclass(frozen=True)
class ListSettings:
    """What a scenario says of its list. Its host and port replace the list's."""

    protocol: Protocol
    addressing: Addressing
    emulated: bool
    host: str | None = None
    port: int | None = None


def switch_name(switch: Switch) -> str:
    return f"{switch.kind}_branch{switch.branch + 1}"


@dataclass
class Listing:
    """Reads the columns that all point lists share, and appends their meters to `meters`."""

    case: Case
    meters: list[Meter]
    settings: ListSettings
    _breakers: dict[int, int] = field(default_factory=dict)
    _lines: dict[Switch, int] = field(default_factory=dict)

    def read(self, path: Path, more: Sequence[str], point: Callable[[Row], Point]) -> list[Point]:
        """The list's points. `more` are the protocol's own columns, and `point` reads a row."""
        settings = self.settings
        required = ["address", "kind", "sigma"] + ["host"] * (
            not settings.emulated and not settings.host
        )
        # Unknown columns are refused: to ignore a misnamed byte order would misread points.
        optional = [name for name in (*_OPTIONAL, *more) if name not in required]
        sheet = open_with_columns(path, required, optional, PLACE_ALIASES, others_allowed=False)
        with sheet.located():
            points = [point(row) for row in sheet]
        if not points:
            raise InputError("it lists no points", path)
        return points

    def common(self, row: Row) -> dict[str, Any]:
        """The fields of a `ListedPoint` that are the same for every protocol."""
        settings, scale = self.settings, row.number("scale", 1)
        host = (settings.host or row.text("host")).lower()
        if scale == 0 or not (host or settings.emulated):
            raise InputError("scale is 0" if scale == 0 else "host is empty")
        source, to_pu = self._source(row)
        usual_port = DEFAULT_PORTS[settings.protocol] * (not settings.emulated)
        return {
            "source": source,
            "line": row.sheet.line,
            "host": host,
            "port": settings.port or within(row, "port", usual_port, 1),
            "written": row.text("address").removesuffix(".0"),
            "scale": scale,
            "offset": row.number("offset", 0),
            "value_unit": row.text("value_unit"),
            "to_pu": to_pu,
        }

    def _source(self, row: Row) -> tuple[int | Switch, float]:
        """The row's switch or its meter's position, and the factor to per-unit."""
        if row.text("kind").lower() in ("breaker", "tap"):
            switch = tag_from_row(row, self.case, self._breakers).source
            assert isinstance(switch, Switch)
            if (first := self._lines.setdefault(switch, row.sheet.line)) != row.sheet.line:
                raise InputError(f"line {first} already gives that branch's {switch.kind}")
            return switch, 1.0
        meter, to_pu = meter_from_row(row, self.case, row.text("value_unit"), row.required("sigma"))
        if self.settings.emulated and meter.bus is not None:  # it reads all joined busbars
            meter = replace(meter, bus=int(self.case.buses.number[self.case.bus_index(meter.bus)]))
        self.meters.append(meter)
        check_meter_count(len(self.meters))
        return len(self.meters) - 1, to_pu


def within(row: Row, column: str, default: int, low: int, high: int = 65535) -> int:
    """The column's whole number from `low` to `high`, or `default` if the cell is empty."""
    if (value := row.whole(column)) is not None and not low <= value <= high:
        raise InputError(f"{column} is {row.text(column)!r}; it should be from {low} to {high}")
    return default if value is None else value


def choice(row: Row, column: str, choices: Sequence[str], spellings: Mapping[str, str]) -> str:
    """The column's value among `choices`, after other `spellings`. The first if it is empty."""
    value = row.text(column).lower() or choices[0]
    if (value := spellings.get(value, value)) not in choices:
        raise InputError(f"unknown {column} {row.text(column)!r}; {nearest(value, choices)}")
    return value
