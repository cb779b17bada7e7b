"""A column of times, in the spellings that spreadsheets and loggers use."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from functools import cache
from itertools import pairwise
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
from dateutil import parser

from grid.arrays import Floats
from grid.errors import InputError
from grid.readers.date_order import DAY_AND_MONTH, day_comes_first, with_leading_years
from grid.readers.zones import Zones, checked_offset

# What the seconds count from: 1970 in UTC, 1970 on a clock of unknown zone, or no date at all.
Basis = Literal["utc", "local", "undated"]
Counting = Literal["days", "seconds"]

_CLOCK = r"(\d{1,4}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
_CLOCK_ALONE = re.compile(_CLOCK, re.IGNORECASE)
_DATE_AND_CLOCK = re.compile(
    rf"([^:]*?\d)[ T,_]+{_CLOCK}\s*([A-Z]+|(?:UTC|GMT)?[+-][\d:]+)?", re.IGNORECASE
)
_COLON_FRACTION = re.compile(r"(\d:\d\d:\d\d):(?=(?:\d{3}){1,3}(?!\d))")  # 10:00:00:250
_DOTTED_CLOCK = re.compile(r"([^:]{5,}?\d[ T,_]+\d\d?)\.(\d\d)(?:\.(\d\d))?(?![\d:])")  # 10.00.00
_DOTTED = re.compile(r"\d\d?\.[0-5]\d\.[0-5]\d")  # a clock time, or a date
_DATE = re.compile(r"\d{1,4}([./ -])(?:\d\d?|[A-Za-z]{3,9})\1\d{1,4}|[A-Za-z]{3,9} \d\d?,? \d{4}")
_UTC_BEFORE_OFFSET = re.compile(r"(?:UTC|GMT) ?(?=[+-]\d)")
_NUMBER = re.compile(r"\d+(?:[.,]\d*)?(?:[eE]\+?\d{1,2})?")
_DIGITS_OF_DATE = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d(?:\d{4}|\d{6})?")
_SERIAL_DAYS, _SERIAL_1970 = (20_000, 80_000), 25_569  # Excel's, for the years 1954 to 2119
_UNIX_S = 6e8, 4e9  # the years 1989 to 2096, for telling Unix times from other numbers
_PER_SECOND = 1, 1e3, 1e6, 1e9
_EPOCH = datetime(1970, 1, 1)
_LAST_S = 2.5e11  # the year 9892


@dataclass(frozen=True, eq=False)
class Times:
    """A column of times, in seconds."""

    seconds: Floats
    basis: Basis
    assumed: str = ""  # what had to be taken for granted


def read_times(
    cells: Sequence[str],
    lines: Sequence[int],
    date_order: str | None,
    option: str,
    zone: ZoneInfo | None = None,
    numbers: Counting | None = None,
) -> Times:
    """`option` is how the user can state the order of day and month.

    `zone` only says what abbreviations mean. `numbers` is what the title says that they count.
    """
    if all(map(_NUMBER.fullmatch, cells)) and not all(map(_DIGITS_OF_DATE.fullmatch, cells)):
        return _numeric(np.array([float(cell.replace(",", ".")) for cell in cells]), lines, numbers)
    if all(map(_DOTTED.fullmatch, cells)) and not all(map(_can_be_date, cells)):
        cells = [cell.replace(".", ":") for cell in cells]
    dates, of_year = with_leading_years(cells, date_order, option)
    day_first, of_day = day_comes_first(dates, lines, date_order, option)
    seconds, bases, zones = np.empty(len(cells)), dict[Basis, int](), Zones(zone)
    for index, (cell, line) in enumerate(zip(cells, lines, strict=True)):
        try:
            seconds[index], basis = _seconds(dates[index], day_first, zones)
        except InputError as error:
            raise error.at("", f"line {line}") from None
        except (ValueError, OverflowError):
            cause = f"{cell!r} is not a time; write it like 2024-03-31 14:05, or 14:05"
            raise InputError(cause, place=f"line {line}") from None
        if bases.setdefault(basis, index) and len(bases) > 1:
            what = "a date" if "undated" in bases else "a UTC offset"
            cause = f"of {cells[0]!r} and {cell!r}, only one has {what}; write all times alike"
            raise InputError(cause, place=f"line {line}")
    assumed = ". ".join(filter(None, (of_day or of_year, zones.assumed)))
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
    """Whether this is a date, a clock time or both. Plain numbers are not."""
    cell = _with_colons(cell)
    if _DATE_AND_CLOCK.fullmatch(cell) or _CLOCK_ALONE.fullmatch(cell) or _DOTTED.fullmatch(cell):
        return True
    if _DATE.fullmatch(cell) or re.search(r"\d:\d\d", cell):
        with suppress(ValueError, OverflowError):
            return bool(_parse(cell, day_first=False))
    return False


def is_dated_number(cell: str) -> bool:
    """Whether this is in the range of serial dates or of Unix times, or is like 20240331."""
    if not _NUMBER.fullmatch(cell):
        return False
    value = float(cell.replace(",", "."))
    is_unix = any(_UNIX_S[0] < value / per_second < _UNIX_S[1] for per_second in _PER_SECOND)
    return is_unix or serial_days(cell) is not None or bool(_DIGITS_OF_DATE.fullmatch(cell))


def serial_days(cell: str) -> float | None:
    """The days since 1970, if this can be one of Excel's serial dates."""
    value = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else 0
    return value - _SERIAL_1970 if _SERIAL_DAYS[0] < value < _SERIAL_DAYS[1] else None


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


def _numeric(values: Floats, lines: Sequence[int], numbers: Counting | None) -> Times:
    """Excel's serial dates; Unix times in s, ms, µs or ns; or else seconds from any start."""
    low, high = values.min(), values.max()
    if _SERIAL_DAYS[0] < low and high < _SERIAL_DAYS[1] and numbers != "seconds":
        if numbers is None and (values % 1 == 0).all() and low < high:
            doubt = "its times are read as seconds; if they are serial dates, title the column date"
            return Times(values, "undated", doubt)
        seconds = np.round((values - _SERIAL_1970) * 86_400, 3)
        first = format_time(seconds[0], "local")
        return Times(seconds, "local", f"its times are read as Excel's serial dates, from {first}")
    for per_second in _PER_SECOND:
        if low / per_second > 1e8 and high / per_second < 1e10:
            return Times(values / per_second, "utc")
    if not high < 1e8:
        odd = int(np.argmax(np.abs(values - np.median(values))))
        raise InputError(
            f"{values[odd]:.12g} is no time like the others", place=f"line {lines[odd]}"
        )
    return Times(values, "undated")


def _seconds(cell: str, day_first: bool, zones: Zones) -> tuple[float, Basis]:
    if not (both := _DATE_AND_CLOCK.fullmatch(cell)):
        both = _DATE_AND_CLOCK.fullmatch(cell := _with_colons(cell))
    if clock := _CLOCK_ALONE.fullmatch(cell):
        return _since_midnight(*clock.groups()), "undated"
    if both and int(both[2]) <= 24:
        try:
            wall = _midnight(both[1], day_first) + _since_midnight(*both.groups()[1:5])
        except ValueError:  # the year may follow the time
            pass
        else:
            return (wall - zones.offset_s(both[6], wall), "utc") if both[6] else (wall, "local")
    wall = _unix(moment := _parse(cell, day_first))
    if name := moment.tzname():
        return wall - zones.offset_s(name, wall), "utc"
    return (moment.timestamp(), "utc") if moment.tzinfo else (wall, "local")


def _can_be_date(dotted: str) -> bool:
    low, high = sorted(map(int, dotted.split(".")[:2]))
    return 1 <= low <= 12 and high <= 31


def _with_colons(cell: str) -> str:
    if dotted := _DOTTED_CLOCK.match(cell):
        cell = ":".join(filter(None, dotted.groups())) + cell[dotted.end() :]
    return _COLON_FRACTION.sub(r"\1.", cell)


def _since_midnight(hour: str, minute: str, second: str | None, half: str | None) -> float:
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    seconds = float((second or "0").replace(",", "."))
    if int(minute) > 59 or seconds >= 61 or (half in ("a", "A") and int(hour) > 12):
        raise ValueError("not a time of day")
    return 3600 * hours + 60 * int(minute) + seconds


@cache
def _midnight(date: str, day_first: bool) -> float:
    return _unix(_parse(date, day_first))


def _as_written(name: str | None, offset_s: int | None) -> timezone | None:
    """A zone with an offset and no name, or with only a name, which is left for `Zones`."""
    if offset_s is not None:
        return timezone(timedelta(seconds=checked_offset(offset_s)), "")
    return timezone(timedelta(), name) if name else None


def _parse(cell: str, day_first: bool) -> datetime:
    day_first = day_first and bool(DAY_AND_MONTH.match(cell))
    cell = _UTC_BEFORE_OFFSET.sub(" ", cell)  # dateutil takes GMT+2 as behind UTC, as POSIX does
    # A cell that lacks a day or a month comes out differently for different defaults.
    one, other = (
        parser.parse(cell, dayfirst=day_first, default=datetime(2000, k, k), tzinfos=_as_written)
        for k in (1, 2)
    )
    if one != other or not abs(_unix(one)) < _LAST_S:
        raise ValueError(cell)
    return one


def _unix(moment: datetime) -> float:
    return moment.replace(tzinfo=UTC).timestamp()
