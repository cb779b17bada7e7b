"""Finds the columns that hold a row's time, by their titles and their cells."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from grid.errors import InputError, nearest
from grid.naming import folded
from grid.readers.numbers import is_numeric
from grid.readers.sheet import INDEX_COLUMNS, Sheet, listed
from grid.readers.times import Counting, is_dated_number, looks_like_time, serial_days

logger = logging.getLogger(__name__)

_ZONE = r"(?:utc|gmt)(?: ?([+-]\d\d?(?::?\d\d)?))?"
_QUALIFIER = r"_?(?:(?:utc|gmt|local|event|source|sample|reading|measurement|scan)[ _]?)?"
_REMARK = rf"(?:[ _]*[(\[]?(?:{_ZONE}|local|iso|s|sec|seconds)[)\]]?)?"
_DATE_WORDS = "date|datum|fecha|dato"
_TIME = re.compile(
    rf"{_QUALIFIER}(?:time[ _]?stamp|date[ _/&]*time|time|ts|epoch|unix[ _]?time|seconds|"
    rf"zeit|uhrzeit|zeitstempel|zeitpunkt|{_DATE_WORDS}){_REMARK}"
)
_DATE = re.compile(rf"{_QUALIFIER}(?:{_DATE_WORDS}|day){_REMARK}")
_IN_SECONDS = re.compile(r".*(?:seconds|[ _(\[]s(?:ec)?[)\]]?)")
_TITLE_ZONE = re.compile(rf"(?:(?<![a-z])|(?<=time)|(?<=stamp)){_ZONE}(?![a-z])|^utc|^gmt")
_CLOCK = re.compile(r"\d{1,2}(?::\d\d|\.\d\d\.\d\d(?!\d))")
_PAST_MIDNIGHT = re.compile(r"[T ](?!0?0:00(?::00(?:\.0+)?)?$)\d{1,2}[:.]\d\d")
_FRACTION = re.compile(r":\d\d:\d\d[.,:]\d*[1-9]|^\d+[.,]\d*[1-9]")
_SAMPLED_ROWS, _COMPARED_CELLS = 8, 500_000


class Part(NamedTuple):
    """A number in a column of its own that adds to a time."""

    what: str
    seconds: float  # of one
    most: float


DAY_FRACTION = Part("a fraction of a day", 86_400, 1)
_HOUR, _MINUTE = Part("an hour", 3600, 24), Part("a minute", 60, 59)
_SECOND, MILLISECOND = Part("a second", 1, 86_400), Part("a millisecond", 1e-3, 999)
_PARTS = {
    **dict.fromkeys(("hour", "hours", "hr", "hh", "he", "hour ending", "hour_ending"), _HOUR),
    **dict.fromkeys(("stunde", "heure", "hora"), _HOUR),
    **dict.fromkeys(("minute", "minutes"), _MINUTE),
    **dict.fromkeys(("second", "seconds", "sec", "sekunde"), _SECOND),
    **dict.fromkeys(
        ("millitm", "ms", "msec", "millis", "millisecond", "milliseconds"), MILLISECOND
    ),
}


@dataclass(frozen=True)
class TimeColumns:
    """The columns that together give one time."""

    written: tuple[int, ...]  # a time; a date and a clock time; or a year, a month and a day
    parts: tuple[tuple[int, Part], ...] = ()
    numbers: Counting | None = None
    zone: str = ""  # as the title states it, such as UTC or +01:00
    from_midnight: bool = False  # the parts give the whole time of day

    @property
    def columns(self) -> list[int]:
        return [*self.written, *(column for column, _ in self.parts)]


def is_time_title(name: str) -> bool:
    return bool(_TIME.fullmatch(name))


def has_time_of_day(cell: str) -> bool:
    """Whether this date, as text or a serial number, is past midnight."""
    return bool(_PAST_MIDNIGHT.search(cell) or (serial_days(cell) or 0) % 1)


def has_fraction(cell: str) -> bool:
    """Whether this time goes below whole seconds."""
    return bool(_FRACTION.search(cell))


def zone_in(title: str) -> str:
    found = _TITLE_ZONE.search(title)
    return (found[1] or "UTC") if found else ""


class TimeFinder:
    """Classifies a sheet's columns by their titles and first rows."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._rows = sheet, sheet.first_rows(_SAMPLED_ROWS)
        self._names = sheet.stems

    def holds_times(self, column: int) -> bool:
        cells = self._cells(column)
        if is_time_title(self._names[column]) or any(map(looks_like_time, cells)):
            return True
        # Whole numbers in the range of serial dates may as well count rows.
        dated = bool(cells) and all(map(is_dated_number, cells))
        if _DATE.fullmatch(self._names[column]):
            return dated
        return self._is_index(column) and dated and not self._are_whole_serials(column)

    def is_part(self, column: int) -> bool:
        return self._names[column] in _PARTS

    def find(self, free: Sequence[int], chosen: str | None = None) -> TimeColumns | None:
        """Among the columns `free`. The user may have `chosen` one by its title."""
        found = [k for k in free if self.holds_times(k)]
        if chosen is not None:
            main = self._titled(chosen, free)
            found = [main, *(k for k in found if self._is_clock(k) != self._is_clock(main))]
            found = [k for k in found if k == main or self._is_clock(k) or self._is_date(k)]
            return self._completed(self._with_clock(found) or (main,), free)
        if written := self._with_clock(found) or self._calendar(free, found):
            return self._completed(written, free)
        dates = [k for k in found if self._is_date(k)]
        # Beside a date, a number under `time` is only the time of day.
        of_day = [k for k in found if dates and self._is_small_number(k)]
        if found := [k for k in found if k not in of_day]:
            return self._completed((self._best(found),), free)
        for column in free:
            if self._is_index(column) and self._are_whole_serials(column):
                words = "%s: column %d is ignored; if it holds serial dates, title it date"
                logger.warning(words, self._sheet.source, column + 1)
        return None

    def _titled(self, title: str, free: Sequence[int]) -> int:
        names = {self._sheet.names[k]: k for k in free if self._sheet.names[k]}
        if (name := folded(title)) not in names:
            cause = f"--time-column is {title!r}, but no such column can hold times"
            raise InputError(f"{cause}; {nearest(name, names)}", self._sheet.source)
        return names[name]

    def _with_clock(self, found: list[int]) -> tuple[int, int] | None:
        """A date and a clock time. `10.07.24` can be either, so a title or the order decides."""
        dates = [k for k in found if self._lacks_clock(k)]
        dates = [k for k in dates if _DATE.fullmatch(self._names[k])] or dates
        clocks = [k for k in found if self._is_clock(k) and k not in dates[:1]]
        clocks = [k for k in clocks if not _DATE.fullmatch(self._names[k])]
        titled = {k for k in found if is_time_title(self._names[k])}
        if titled - {*dates, *clocks}:  # a whole time goes before a pair that is not titled as one
            dates, clocks = ([k for k in columns if k in titled] for columns in (dates, clocks))
        if not dates or not clocks:
            return None
        clock = self._best(clocks)
        return min((k for k in dates if k != clock), key=lambda k: abs(k - clock + 0.5)), clock

    def _calendar(self, free: Sequence[int], found: list[int]) -> tuple[int, ...]:
        """A year, a month and a day, and perhaps a clock time, if no column has a date."""
        columns = {self._names[k]: k for k in free}
        if not all(map(self._is_clock, found)) or not columns.keys() >= {"year", "month", "day"}:
            return ()
        return columns["year"], columns["month"], columns["day"], *found[:1]

    def _best(self, found: list[int]) -> int:
        """By title, then one that changes from row to row, then one that is in UTC."""
        found = [k for k in found if not self._is_clock(k)] or found
        titled = [k for k in found if is_time_title(self._names[k])]
        timed = [k for k in found if not self._is_date(k)]
        found = (
            [k for k in titled if not _DATE.fullmatch(self._names[k])] or timed + titled or found
        )
        if len(found := list(dict.fromkeys(found))) == 1:
            return found[0]
        rows = self._sheet.first_rows(_COMPARED_CELLS // len(self._names) + _SAMPLED_ROWS)
        cells = {k: [row[k] for row in rows if re.search(r"\d", row[k])] for k in found}
        found = [k for k in found if len(set(cells[k])) > 1] or found
        if in_utc := [k for k in found if zone_in(self._names[k])]:
            return in_utc[0]
        if others := [self._sheet.titles[k] for k in found if cells[k] != cells[found[0]]]:
            words = (
                "%s: times are taken from the column %r, not %s; for a log, --time-column chooses"
            )
            logger.warning(words, self._sheet.source, self._sheet.titles[found[0]], listed(others))
        return found[0]

    def _completed(self, written: tuple[int, ...], free: Sequence[int]) -> TimeColumns:
        """With the columns that hold what `written` lacks."""
        name, cells = self._names[written[0]], self._cells(written[-1])
        numeric = [k for k in free if k not in written and self._is_small_number(k)]
        parts = {_PARTS[self._names[k]]: k for k in reversed(numeric) if self.is_part(k)}
        if dated := len(written) == 3 or (len(written) == 1 and self._is_date(written[0])):
            of_day = [k for k in numeric if is_time_title(self._names[k]) and not self.is_part(k)]
            if of_day and _HOUR not in parts:
                in_seconds = _IN_SECONDS.fullmatch(self._names[of_day[0]])
                parts = {_SECOND if in_seconds else DAY_FRACTION: of_day[0]}
        else:
            lacking = [MILLISECOND]
            if cells and all(re.search(r"(?:^|[ T])\d\d?:\d\d$", cell) for cell in cells):
                lacking.append(_SECOND._replace(most=60))
            parts = {
                lacked: k
                for lacked in lacking
                for part, k in parts.items()
                if part.seconds == lacked.seconds and max(self._numbers(k)) <= lacked.most
            }
        numbers: Counting | None = "seconds" if _IN_SECONDS.fullmatch(name) else None
        if _DATE.fullmatch(name) or parts.keys() & {_HOUR, DAY_FRACTION}:
            numbers = "days"
        used = [*written, *parts.values()]
        zone = next(filter(None, (zone_in(self._names[k]) for k in used)), "")
        return TimeColumns(
            written, tuple((k, part) for part, k in parts.items()), numbers, zone, dated
        )

    def _cells(self, column: int) -> list[str]:
        """The first few, without those of a row of units."""
        return [row[column].strip() for row in self._rows if re.search(r"\d", row[column])]

    def _numbers(self, column: int) -> list[float]:
        try:
            return [float(cell.replace(",", ".")) for cell in self._cells(column)]
        except ValueError:
            return []

    def _is_index(self, column: int) -> bool:
        return self._names[column] in ("", *INDEX_COLUMNS)

    def _is_clock(self, column: int) -> bool:
        cells = self._cells(column)
        return bool(cells and _CLOCK.match(cells[-1])) and not re.search(r"\d \d", cells[-1])

    def _lacks_clock(self, column: int) -> bool:
        """Whether its first cells are dates alone. A workbook's come with a time of midnight."""
        if self._are_whole_serials(column):
            return True
        cells = self._cells(column)
        return bool(cells) and all(
            (looks_like_time(cell) or (len(cell) == 8 and is_dated_number(cell)))
            and not has_time_of_day(cell)
            and not (":" in cell and self._is_clock(column))
            for cell in cells
        )

    def _is_date(self, column: int) -> bool:
        """Under `timestamp`, the first rows may be at midnight by chance, or count seconds."""
        name = self._names[column]
        by_chance = self._are_whole_serials(column) or ":" in "".join(self._cells(column))
        if by_chance and is_time_title(name) and not _DATE.fullmatch(name):
            return False
        return self._lacks_clock(column)

    def _are_whole_serials(self, column: int) -> bool:
        days = [serial_days(cell) for cell in self._cells(column)]
        return bool(days) and all(day is not None and day.is_integer() for day in days)

    def _is_small_number(self, column: int) -> bool:
        """As a part of a time is. A full time is not, nor a serial date."""
        cells = self._cells(column)
        if not self._numbers(column) or not all(map(is_numeric, cells)):
            return False
        if _IN_SECONDS.fullmatch(self._names[column]):
            return max(self._numbers(column)) <= _SECOND.most
        return not any(map(is_dated_number, cells))
