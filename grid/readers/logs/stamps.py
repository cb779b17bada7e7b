"""The columns that say when a row was read: a step, a time, or both."""

import logging
import re
from array import array
from collections.abc import Collection
from operator import itemgetter

import numpy as np

from grid.arrays import Ints
from grid.errors import InputError, located
from grid.readers.sheet import Row, Sheet
from grid.readers.times import Times, looks_like_time, read_times

logger = logging.getLogger(__name__)

_TIME = re.compile(
    r"(?:(?:utc|local|event|source|sample)[ _]?)?"
    r"(?:time[ _]?stamp|date[ _/&]*time|time|date|ts|epoch|unix[ _]?time|seconds)"
    r"(?:[ _]*[(\[]?(?:utc|gmt|local|iso|s|sec|seconds)[)\]]?)?"
)
_IN_SECONDS = re.compile(r".*(?:seconds|[ _(\[]s(?:ec)?[)\]]?)")
_LAST_STEP = 2**31 - 2


def is_stamp_column(name: str) -> bool:
    return name == "step" or bool(_TIME.fullmatch(name))


class Stamps:
    """Rows that are stamped alike share a position here."""

    def __init__(self, sheet: Sheet, taken: Collection[int]) -> None:
        """The columns in `taken` have another meaning."""
        self._sheet, self._step = sheet, sheet.positions.get("step")
        self._time = _time_columns(sheet, taken)
        self.columns = [*self._time, *([] if self._step is None else [self._step])]
        sheet.require_once(sheet.names[k] for k in self.columns if sheet.names[k])
        self._key = itemgetter(*self.columns) if self.columns else lambda _: ""
        self._known: dict[object, int] = {}
        self._steps, self._lines, self._texts = array("q"), array("q"), list[str]()

    @property
    def has_steps(self) -> bool:
        return self._step is not None

    @property
    def has_times(self) -> bool:
        return bool(self._time)

    def add(self, cells: list[str]) -> int:
        if (position := self._known.get(key := self._key(cells))) is None:
            self._known[key] = position = self.add_new(cells)
        return position

    def add_new(self, cells: list[str]) -> int:
        step = Row(self._sheet, cells).whole("step") if self.has_steps else len(self._steps)
        if step is None or not 0 <= step <= _LAST_STEP:
            text = Row(self._sheet, cells).text("step")
            raise InputError(f"step is {text!r}; it should be 0 or more, and below 2³¹")
        self._steps.append(step)
        self._lines.append(self._sheet.line)
        # A workbook's dates come with a time of midnight, which the next column replaces.
        parts = [cells[k].strip() for k in self._time]
        parts[:-1] = [re.sub(r"[T ]0?0:00(:00)?$", "", part) for part in parts[:-1]]
        self._texts.append(" ".join(parts))
        return len(self._steps) - 1

    @property
    def steps(self) -> Ints:
        """Without a column for them, the stamps' positions."""
        return np.array(self._steps, np.int64)

    def times(self, date_order: str | None) -> Times:
        sheet = self._sheet
        with located(sheet.source):
            times = read_times(self._texts, self._lines, date_order, "--date-order")
            if times.assumed and _IN_SECONDS.fullmatch(name := sheet.names[self._time[0]]):
                return Times(
                    np.array([sheet.numbers.parse(t, name) for t in self._texts]), "undated"
                )
        if times.assumed:
            logger.warning("%s: %s", sheet.source, times.assumed)
        return times


def _time_columns(sheet: Sheet, taken: Collection[int]) -> list[int]:
    """By name, or else the first column that holds times, such as a pandas index."""
    free = [k for k in range(len(sheet.names)) if k not in taken]
    rows = sheet.first_rows(3)
    named = [k for k in free if _TIME.fullmatch(sheet.names[k])]
    dates = [k for k in named if sheet.names[k] == "date"]
    clocks = [k for k in named if rows and re.match(r"\s*\d{1,2}:\d\d", rows[-1][k])]
    if dates and clocks:
        return [dates[0], clocks[0]]
    named = [k for k in named if k not in dates] or dates
    return (named or [k for k in free if rows and looks_like_time(rows[-1][k].strip())])[:1]
