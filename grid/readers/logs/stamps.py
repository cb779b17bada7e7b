"""The columns that say when a row was read: a step, a time, or both."""

import logging
import re
from array import array
from collections.abc import Collection, Sequence
from dataclasses import replace
from operator import itemgetter
from zoneinfo import ZoneInfo

import numpy as np

from grid.arrays import Ints
from grid.errors import InputError, located
from grid.readers.logs.series import LAST_STEP
from grid.readers.logs.time_columns import (
    DAY_FRACTION,
    MILLISECOND,
    TimeColumns,
    TimeFinder,
    has_fraction,
    has_time_of_day,
    is_time_title,
    zone_in,
)
from grid.readers.sheet import Row, Sheet
from grid.readers.times import Times, read_times, serial_days, wall_clock
from grid.readers.zones import Zones

logger = logging.getLogger(__name__)

_ITS_CLOCK = re.compile(r"[T ]\d\d?:\d\d.*")
_PART = re.compile(r"\d+(?:[.,]\d*)?(?:[eE]-\d+)?")
_DAY = 86_400


def is_stamp_column(name: str) -> bool:
    return name == "step" or is_time_title(name)


class Stamps:
    """The steps and times of a log's rows. Rows with the same ones may share a position here."""

    def __init__(
        self,
        sheet: Sheet,
        taken: Collection[int],
        time_column: str | None = None,
        several: Sequence[TimeColumns] = (),
    ) -> None:
        """The columns in `taken` have another meaning. A row may have `several` times."""
        self._sheet, self._step = sheet, sheet.positions.get("step")
        self._times = list(several)
        if not several:
            free = [k for k in range(len(sheet.names)) if k not in taken and k != self._step]
            found = TimeFinder(sheet).find(free, time_column)
            self._times = [found] if found else []
        self.columns = [k for time in self._times for k in time.columns]
        self.columns += [] if self._step is None else [self._step]
        if not several:
            sheet.require_once(sheet.names[k] for k in self.columns if sheet.names[k])
        sheet.allow_untitled(self.columns)
        self._zones = {time.zone for time in self._times}
        self._key = itemgetter(*self.columns) if self.columns else lambda _: ""
        self._keys = [itemgetter(*time.columns) for time in several]
        self._known: dict[object, int] = {}
        self._steps, self._lines, self._texts = array("q"), array("q"), list[str]()
        self._added_s = array("d")  # by the columns for hours and the like

    @property
    def has_steps(self) -> bool:
        return self._step is not None

    @property
    def has_times(self) -> bool:
        return bool(self._times)

    def take_zone(self, cells: list[str]) -> None:
        """From a row of units, which may have `UTC` under the time."""
        if zones := {zone_in(cells[k].lower()) for k in self.columns} - {""}:
            self._zones = zones

    def add(self, cells: list[str]) -> int:
        if (position := self._known.get(key := self._key(cells))) is None:
            self._known[key] = position = self.add_new(cells)
        return position

    def add_nth(self, cells: list[str], nth: int) -> int:
        """One of the row's several times."""
        if (position := self._known.get(key := self._keys[nth](cells))) is None:
            self._known[key] = position = self.add_new(cells, nth)
        return position

    def add_new(self, cells: list[str], nth: int = 0) -> int:
        step = Row(self._sheet, cells).whole("step") if self.has_steps else len(self._steps)
        if step is None or not 0 <= step <= LAST_STEP:
            text = Row(self._sheet, cells).text("step")
            raise InputError(f"step is {text!r}; it should be 0 or more, and below 2³¹")
        self._steps.append(step)
        self._lines.append(self._sheet.line)
        if self._times:
            self._texts.append(_joined([cells[k].strip() for k in self._times[nth].written]))
            self._added_s.append(self._parts_s(cells, self._times[nth], self._texts[-1]))
        return len(self._steps) - 1

    @property
    def steps(self) -> Ints:
        """Without a column for them, the stamps' positions."""
        return np.array(self._steps, np.int64)

    def times(self, date_order: str | None, zone: ZoneInfo | None = None) -> Times:
        """`zone` says what an abbreviation means. Local times stay local."""
        source, first = self._sheet.source, self._times[0]
        with located(source):
            times = read_times(
                self._texts, self._lines, date_order, "--date-order", zone, first.numbers
            )
        if times.assumed:
            logger.warning("%s: %s", source, times.assumed)
        if fractions := [self._sheet.titles[k] for k, part in first.parts if part is DAY_FRACTION]:
            logger.warning("%s: %r is read as %s", source, fractions[0], DAY_FRACTION.what)
        times = replace(times, seconds=times.seconds + np.asarray(self._added_s))
        if times.basis == "undated" and len(self._times) > 1:
            self._check_one_day(times)
        if times.basis != "local" or self._zones == {""}:
            return times
        if len(self._zones) > 1:
            raise InputError("its time columns are titled with different zones", source)
        offset_s = Zones(None).offset_s(next(iter(self._zones)), 0)
        return Times(times.seconds - offset_s, "utc", times.assumed)

    def _parts_s(self, cells: list[str], time: TimeColumns, written: str) -> float:
        """The seconds that columns such as `hour` add to `written`, unless it has them already."""
        total = 0.0
        if time.from_midnight and has_time_of_day(written):
            return total
        for column, part in time.parts:
            if part is MILLISECOND and has_fraction(written):
                continue
            title, cell = self._sheet.titles[column], cells[column].strip()
            value = float(cell.replace(",", ".")) if _PART.fullmatch(cell) else -1
            if not 0 <= value <= part.most:
                mend = "write the whole time in one column, like 2024-03-31 14:05"
                raise InputError(f"{title} is {cell!r}, which is not {part.what}; {mend}")
            total += value * part.seconds
        return round(total, 3)

    def _check_one_day(self, times: Times) -> None:
        """Midnight is told by the order of the stamps, which several columns mix up."""
        if times.seconds.max() < _DAY and (back := abs(np.diff(times.seconds)) > _DAY / 2).any():
            cause = "its time columns pass midnight, so they need dates"
            raise InputError(cause, self._sheet.source, f"line {self._lines[back.argmax() + 1]}")


def _joined(cells: list[str]) -> str:
    """The cells of `TimeColumns.written` as one time."""
    if len(cells) == 1:
        return cells[0]
    if len(cells) > 2:
        return " ".join(["-".join(cell.removesuffix(".0") for cell in cells[:3]), *cells[3:]])
    date, clock = cells
    if (days := serial_days(date)) is not None:
        date = wall_clock(_DAY * days).date().isoformat()
    # A workbook's dates come with a time of midnight, which the clock replaces.
    return f"{_ITS_CLOCK.sub('', date)} {clock}"
