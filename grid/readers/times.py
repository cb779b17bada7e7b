"""A column of times, in the spellings that spreadsheets and loggers use."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise

from dateutil import parser

from grid.errors import InputError

_CLOCK = re.compile(r"(\d{1,4}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2\d{2,4}\b")
_END_OF_DAY = re.compile(r"(?<=[ T])24:00(:00)?$")


def to_seconds(cells: Sequence[str], lines: Sequence[int], date_order: str | None) -> list[float]:
    """Clock times or dates, as seconds after the first. They must rise."""
    day_first = _day_first(cells, lines, date_order)
    seconds = []
    for cell, line in zip(cells, lines, strict=True):
        try:
            seconds.append(_seconds(cell, day_first))
        except (ValueError, OverflowError):
            cause = f"{cell!r} is not a time; write it like 2024-03-31 14:05, or 14:05"
            raise InputError(cause, place=f"line {line}") from None
    check_rising(seconds, cells, lines)
    return [time - seconds[0] for time in seconds]


def check_rising(times: Sequence[float], cells: Sequence[str], lines: Sequence[int]) -> None:
    for index, (earlier, later) in enumerate(pairwise(times), 1):
        if later <= earlier:
            cause = (
                f"{cells[index]!r} is not after {cells[index - 1]!r}; sort the rows, and "
                "across midnight or a clock change give dates and UTC offsets"
            )
            raise InputError(cause, place=f"line {lines[index]}")


def _seconds(cell: str, day_first: bool) -> float:
    if clock := _CLOCK.fullmatch(cell):
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        return 3600 * hour + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
    cell, whole_days = _END_OF_DAY.subn("00:00", cell)
    day_first = day_first and bool(_DAY_AND_MONTH.match(cell))
    # A cell that lacks a day or a month comes out differently for different defaults.
    one, other = (
        parser.parse(cell, dayfirst=day_first, default=datetime(2000, month, month))
        for month in (1, 2)
    )
    if one != other:
        raise ValueError(cell)
    return (one if one.tzinfo else one.replace(tzinfo=UTC)).timestamp() + 86_400 * whole_days


def _day_first(cells: Sequence[str], lines: Sequence[int], date_order: str | None) -> bool:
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
    one_day = len({date[:2] for date in dates}) <= 1  # then either order gives the same intervals
    if date_order is None and not one_day and dates[0][2] != ".":
        cause = f'{dates[0][3]!r} could be day or month first; set date_order to "dmy" or "mdy"'
        raise InputError(cause, place=f"line {dates[0][4]}")
    return date_order != "mdy"
