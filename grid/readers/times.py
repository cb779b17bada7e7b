"""A column of times, in the spellings that spreadsheets and loggers use."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import pairwise
from typing import Literal

import numpy as np
from dateutil import parser

from grid.arrays import Floats
from grid.errors import InputError

# What the seconds count from: 1970 in UTC, 1970 on a clock of unknown zone, or no date at all.
Basis = Literal["utc", "local", "undated"]

_CLOCK = r"(\d{1,4}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
_CLOCK_ALONE = re.compile(_CLOCK, re.IGNORECASE)
_DATE_AND_CLOCK = re.compile(
    rf"([^:]*?\d)[ T,_]+{_CLOCK}\s*([A-Z]+|(?:UTC|GMT)?[+-][\d:]+)?", re.IGNORECASE
)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2\d{2,4}\b")
_NUMBER = re.compile(r"\d+(?:[.,]\d*)?(?:[eE]\+?\d{1,2})?")
_DIGITS_OF_DATE = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d(?:\d{4}|\d{6})?")
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7},
    **{"MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11, "JST": 9, "NZST": 12, "NZDT": 13},
}
_SERIAL_DAYS, _SERIAL_1970 = (20_000, 80_000), 25_569  # Excel's, for the years 1954 to 2119
_EPOCH = datetime(1970, 1, 1)
_LAST_S = 2.5e11  # the year 9892


@dataclass(frozen=True, eq=False)
class Times:
    seconds: Floats
    basis: Basis
    assumed: str = ""  # what had to be taken for granted


def read_times(
    cells: Sequence[str], lines: Sequence[int], date_order: str | None, option: str
) -> Times:
    """`option` is how the user can state the order of day and month."""
    if all(map(_NUMBER.fullmatch, cells)) and not all(map(_DIGITS_OF_DATE.fullmatch, cells)):
        return _numeric(np.array([float(cell.replace(",", ".")) for cell in cells]), lines)
    day_first, assumed = _day_first(cells, lines, date_order, option)
    seconds, bases = np.empty(len(cells)), dict[Basis, int]()
    for index, (cell, line) in enumerate(zip(cells, lines, strict=True)):
        try:
            seconds[index], basis = _seconds(cell, day_first)
        except (ValueError, OverflowError, KeyError, Warning):
            cause = f"{cell!r} is not a time; write it like 2024-03-31 14:05, or 14:05"
            raise InputError(cause, place=f"line {line}") from None
        if bases.setdefault(basis, index) and len(bases) > 1:
            what = "a date" if "undated" in bases else "a UTC offset"
            cause = f"of {cells[0]!r} and {cell!r}, only one has {what}; write all times alike"
            raise InputError(cause, place=f"line {line}")
    return Times(seconds, next(iter(bases)), assumed)


def to_seconds(cells: Sequence[str], lines: Sequence[int], date_order: str | None) -> list[float]:
    """Clock times or dates, as seconds after the first. They must rise."""
    times = read_times(cells, lines, date_order, "date_order")
    if times.basis == "undated" and _NUMBER.fullmatch(cells[0]):
        cause = f"{cells[0]!r} is not a time; for numbers, name the column seconds, minute or hour"
        raise InputError(cause, place=f"line {lines[0]}")
    check_rising(times.seconds.tolist(), cells, lines)
    return (times.seconds - times.seconds[0]).tolist()


def check_rising(times: Sequence[float], cells: Sequence[str], lines: Sequence[int]) -> None:
    for index, (earlier, later) in enumerate(pairwise(times), 1):
        if later <= earlier:
            cause = (
                f"{cells[index]!r} is not after {cells[index - 1]!r}; sort the rows, and "
                "across midnight or a clock change give dates and UTC offsets"
            )
            raise InputError(cause, place=f"line {lines[index]}")


def looks_like_time(cell: str) -> bool:
    return bool(_DATE_AND_CLOCK.fullmatch(cell) or _CLOCK_ALONE.fullmatch(cell))


def wall_clock(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=seconds)


def format_time(seconds: float, basis: str) -> str:
    """As `read_times` reads it back."""
    if basis == "undated":
        return f"{seconds:.6f}".rstrip("0").rstrip(".")
    moment = wall_clock(seconds)
    digits = "microseconds" if moment.microsecond % 1000 else "milliseconds"
    return moment.isoformat(" ", digits if moment.microsecond else "seconds") + "Z" * (
        basis == "utc"
    )


def _numeric(values: Floats, lines: Sequence[int]) -> Times:
    """Excel's serial dates; Unix times in s, ms, µs or ns; or else seconds from any start."""
    low, high = values.min(), values.max()
    whole_seconds = (values % 1 == 0).all() and len(np.unique(values)) > 1
    if _SERIAL_DAYS[0] < low and high < _SERIAL_DAYS[1] and not whole_seconds:
        seconds = np.round((values - _SERIAL_1970) * 86_400, 3)
        first = format_time(seconds[0], "local")
        return Times(seconds, "local", f"its times are read as Excel's serial dates, from {first}")
    for per_second in (1, 1e3, 1e6, 1e9):
        if low / per_second > 1e8 and high / per_second < 1e10:
            return Times(values / per_second, "utc")
    if not high < 1e8:
        odd = int(np.argmax(np.abs(values - np.median(values))))
        raise InputError(
            f"{values[odd]:.12g} is no time like the others", place=f"line {lines[odd]}"
        )
    return Times(values, "undated")


def _seconds(cell: str, day_first: bool) -> tuple[float, Basis]:
    if clock := _CLOCK_ALONE.fullmatch(cell):
        return _since_midnight(*clock.groups()), "undated"
    if (both := _DATE_AND_CLOCK.fullmatch(cell)) and int(both[2]) <= 24:
        with suppress(ValueError):  # the year may follow the time
            seconds = _midnight(both[1], day_first) + _since_midnight(*both.groups()[1:5])
            return (seconds - _offset_s(both[6]), "utc") if both[6] else (seconds, "local")
    moment = _parse(cell, day_first)
    return (moment.timestamp(), "utc") if moment.tzinfo else (_unix(moment), "local")


def _since_midnight(hour: str, minute: str, second: str | None, half: str | None) -> float:
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    seconds = float((second or "0").replace(",", "."))
    if int(minute) > 59 or seconds >= 61:
        raise ValueError(minute)
    return 3600 * hours + 60 * int(minute) + seconds


@cache
def _midnight(date: str, day_first: bool) -> float:
    return _unix(_parse(date, day_first))


def _offset_s(zone: str) -> float:
    if not (found := re.fullmatch(r"[A-Za-z]*([+-])(\d\d?):?(\d\d)?", zone)):
        return 3600 * _ZONE_HOURS[zone.upper()]
    return int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))


def _parse(cell: str, day_first: bool) -> datetime:
    day_first = day_first and bool(_DAY_AND_MONTH.match(cell))
    zones = {name: 3600 * hours for name, hours in _ZONE_HOURS.items()}
    # A cell that lacks a day or a month comes out differently for different defaults.
    with warnings.catch_warnings(action="error"):  # as for a zone that is unknown
        one, other = (
            parser.parse(cell, dayfirst=day_first, default=datetime(2000, k, k), tzinfos=zones)
            for k in (1, 2)
        )
    if one != other or not abs(_unix(one)) < _LAST_S:
        raise ValueError(cell)
    return one


def _unix(moment: datetime) -> float:
    return moment.replace(tzinfo=UTC).timestamp()


def _day_first(
    cells: Sequence[str], lines: Sequence[int], date_order: str | None, option: str
) -> tuple[bool, str]:
    dates = [
        (int(found[1]), int(found[3]), found[2], cell, line)
        for cell, line in zip(cells, lines, strict=True)
        if (found := _DAY_AND_MONTH.match(cell))
    ]
    for first, second, _, cell, line in dates:
        shown = "dmy" if first > 12 else "mdy" if second > 12 else date_order
        if date_order not in (None, shown):
            cause = f"{cell!r} does not have the order {date_order} of the other dates"
            raise InputError(cause, place=f"line {line}")
        date_order = shown
    if date_order is not None or all(mark == "." or a == b for a, b, mark, *_ in dates):
        return date_order != "mdy", ""
    doubt = f'{dates[0][3]!r} could be day or month first; set {option} to "dmy" or "mdy"'
    if len({date[:2] for date in dates}) > 1:
        raise InputError(doubt, place=f"line {dates[0][4]}")
    # Within one day, either order gives the same intervals.
    day_first = not dates[0][3].upper().endswith(("AM", "PM"))
    return day_first, f"{doubt}. It is read as {'dmy' if day_first else 'mdy'}"
