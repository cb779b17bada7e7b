"""Which numbers of a date such as 01/02/24 are its day, its month and its year."""

import math
import re
from collections.abc import Collection, Sequence
from datetime import date

from grid.errors import InputError

DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2\d{2,4}(?!\d)")
_SHORT_YEAR = re.compile(r"(\d\d)([./-])(\d{1,2})\2(\d{1,2})(?!\d)")
_LAST_SHORT_YEAR = 68  # POSIX's: 68 is 2068, and 69 is 1969


def with_leading_years(
    cells: Sequence[str], date_order: str | None, option: str
) -> tuple[Sequence[str], str]:
    """The cells, with a year of two digits written out if it leads; and what had to be assumed.

    Unless the order is stated, the year leads if that brings the dates closer together.
    """
    if date_order in ("dmy", "mdy") or not (first := _SHORT_YEAR.match(cells[0])):
        return cells, ""
    assumed = ""
    if date_order is None:
        dates = {found.group(1, 3, 4) for found in map(_SHORT_YEAR.match, cells) if found}
        spans = {order: _span_days(dates, order) for order in ("ymd", "dmy", "mdy")}
        other = min(spans["dmy"], spans["mdy"])
        doubt = f'{cells[0]!r} could have its year first or last; set {option} to "ymd" or "dmy"'
        if spans["ymd"] >= other:
            tied = spans["ymd"] == other < math.inf and first[2] != "."
            return cells, f"{doubt}. The year is read as last" * tied
        assumed = f"{doubt}. It is read as ymd"
    return [_written_out(cell) for cell in cells], assumed


def _written_out(cell: str) -> str:
    if not (found := _SHORT_YEAR.match(cell)):
        return cell
    return f"{_year(found[1])}-{found[3]}-{found[4]}{cell[found.end() :]}"


def _year(digits: str) -> int:
    return int(digits) + (2000 if int(digits) <= _LAST_SHORT_YEAR else 1900)


def _span_days(dates: Collection[Sequence[str]], order: str) -> float:
    """Infinite if one of them is no date in this order."""
    y, m, d = map(order.index, "ymd")
    try:
        days = [date(_year(fields[y]), int(fields[m]), int(fields[d])) for fields in dates]
    except ValueError:
        return math.inf
    return (max(days) - min(days)).days


def day_comes_first(
    cells: Sequence[str], lines: Sequence[int], date_order: str | None, option: str
) -> tuple[bool, str]:
    """Whether it does, and what had to be assumed. `option` is how the user can state the order."""
    dates = [
        (int(found[1]), int(found[3]), found[2], cell, line)
        for cell, line in zip(cells, lines, strict=True)
        if (found := DAY_AND_MONTH.match(cell))
    ]
    for first, second, _, cell, line in dates:
        shown = "dmy" if first > 12 else "mdy" if second > 12 else date_order
        if date_order not in (None, shown) or date_order == "ymd":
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
