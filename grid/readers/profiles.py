"""Users' load and generation profiles: a time column, then a column for each target."""

import hashlib
import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from grid.arrays import Complexes, Floats, Ints
from grid.case import Case
from grid.errors import InputError, located
from grid.readers.sheet import INDEX_COLUMNS, REMARKS, Sheet
from grid.readers.times import check_rising, to_seconds

logger = logging.getLogger(__name__)

_NUMERIC_TIMES = {"step": 1, "time_s": 1, "seconds": 1, "minute": 60, "hour": 3600}
_CALENDAR_TIMES = ("date", "time", "timestamp", "datetime")
_REACTIVE_UNITS = ("mvar", "kvar")
_TARGET = re.compile(
    r"(?:(?P<all>all|load)|(?P<what>bus|area|gen|generator)?[ _]?(?P<number>\d+))"
    r"[ _]?[\[(]?(?P<unit>mw|kw|mvar|kvar)?[\])]?"
)


@dataclass(frozen=True)
class _Column:
    """What one column sets: the load of some buses, or the output of a generator."""

    generator: bool
    where: Ints
    unit: str | None  # None: a factor on the case's value


@dataclass(frozen=True, eq=False)
class Profiles:
    """Loads and dispatch over time, interpolated between the rows of a file."""

    case: Case
    by_step: bool
    times: Floats  # steps, or seconds after the first row
    values: Floats
    columns: list[_Column]

    @property
    def digest(self) -> bytes:
        targets = [(c.generator, c.where.tolist(), c.unit) for c in self.columns]
        numbers = self.times.tobytes() + self.values.tobytes()
        return hashlib.sha256(repr((self.by_step, targets)).encode() + numbers).digest()

    def covers(self, step: int, time_s: float) -> bool:
        return (step if self.by_step else time_s) <= self.times[-1] * (1 + 1e-12)

    def at(self, step: int, time_s: float) -> tuple[Complexes, Floats]:
        """Load by bus, and active power by generator: NaN for one that has no column."""
        position = np.interp(step if self.by_step else time_s, self.times, range(len(self.times)))
        low, weight = int(position), position % 1
        row = (1 - weight) * self.values[low] + weight * self.values[low + (weight > 0)]
        base, dispatch = self.case.buses.load, self.case.generators.power.real
        load, power = base.copy(), np.full(len(dispatch), np.nan)
        for column, value in zip(self.columns, row.tolist(), strict=True):
            where, unit = column.where, column.unit
            if unit is not None:
                value *= (1e-3 if unit[0] == "k" else 1) / self.case.base_mva
            if column.generator:
                power[where] = value if unit else value * dispatch[where]
            elif unit is None:
                load[where] = value * base[where]
            elif unit.endswith("w"):  # at the case's power factor, until a Mvar column follows
                p, q = base[where].real[0], base[where].imag[0]
                load[where] = complex(value, value * q / p if p else q)
            else:
                load[where] = load[where].real + 1j * value
        return load, power


def read_profiles(path: Path, case: Case, date_order: str | None = None) -> Profiles:
    clocks = (*_NUMERIC_TIMES, *_CALENDAR_TIMES)
    sheet = Sheet.open(
        path,
        lambda names: any(name in clocks for name in names) and sum(map(bool, names)) > 1,
        "a time column (" + ", ".join(clocks) + ") and columns such as all, bus 14, gen 2",
    )
    sheet.require_once(sheet.positions)
    time_columns = [name for name in clocks if name in sheet.positions]
    rows, cells, lines, numbers = [], [], [], []
    with sheet.located():
        if len(time_columns) > 1 and time_columns != ["date", "time"]:
            raise InputError(f"{' and '.join(time_columns)} both give the time; keep one")
        targets = [
            name for name in sheet.positions if name not in (*clocks, *REMARKS, *INDEX_COLUMNS)
        ]
        columns = _columns(targets, case)
        _warn_of_joined_busbars(columns, path)
        scale = _NUMERIC_TIMES.get(time_columns[0])
        for row in sheet:
            rows.append([row.required(name) for name in columns])
            cells.append(" ".join(row.text(name) for name in time_columns))
            lines.append(sheet.line)
            if scale is not None:
                numbers.append(row.required(time_columns[0]) * scale)
    by_step = time_columns == ["step"]
    with located(path):
        if not rows:
            raise InputError("it has no rows")
        check_rising(numbers, cells, lines)
        times = np.array(numbers or to_seconds(cells, lines, date_order))
        if by_step and times[0] != 0:
            raise InputError(f"steps count from 0, not {cells[0]}", place=f"line {lines[0]}")
    return Profiles(case, by_step, times - times[0], np.array(rows), list(columns.values()))


def _warn_of_joined_busbars(columns: dict[str, _Column], path: Path) -> None:
    """A case has one load for all the busbars of a bus, so one column undoes another."""
    earlier: dict[tuple[int, bool], str] = {}  # by bus, and whether it is the reactive load
    for name, column in columns.items():
        if column.generator or name.startswith(("all", "load", "area")):
            continue
        key = int(column.where[0]), column.unit in _REACTIVE_UNITS
        if key in earlier:
            words = "%s: %r is ignored, since %r sets the whole load of the same joined busbars"
            logger.warning(words, path, earlier[key], name)
        earlier[key] = name


def _columns(names: list[str], case: Case) -> dict[str, _Column]:
    """In the order that they apply: the more particular later, so that it wins."""
    ranked: dict[tuple[int, str, int], tuple[str, _Column]] = {}
    for name in names:
        if not (found := _TARGET.fullmatch(name)):
            raise InputError(
                f"unknown column {name!r}; write all, area 2, bus 14, bus 14 MW, bus 14 Mvar, "
                "gen 3 or gen 3 MW"
            )
        what = "all" if found["all"] else (found["what"] or "bus").removesuffix("erator")
        number, unit = int(found["number"] or 0), found["unit"]
        reactive = unit in _REACTIVE_UNITS
        if (unit and what in ("all", "area")) or (reactive and what == "gen"):
            raise InputError(f"the column {name!r} cannot have that unit")
        if what in ("bus", "gen"):
            where = np.array([(case.bus_index if what == "bus" else case.generator_index)(number)])
        elif not len(where := np.flatnonzero((case.buses.area == number) | (what == "all"))):
            raise InputError(f"{case.name} has no area {number}")
        key = (("all", "area", "bus", "gen").index(what) + reactive, what, number)
        if key in ranked:
            raise InputError(f"the columns {ranked[key][0]!r} and {name!r} set the same thing")
        ranked[key] = name, _Column(what == "gen", where, unit)
    if not ranked:
        raise InputError("there is no column besides the time")
    return dict(ranked[key] for key in sorted(ranked))
