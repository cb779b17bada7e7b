"""A log with one column for each tag."""

import logging
import re
from array import array
from collections.abc import Collection

import numpy as np

from grid.case import Case
from grid.errors import InputError
from grid.naming import folded
from grid.readers.logs.cells import Qualities, Values
from grid.readers.logs.companions import QUALITY_OF_TAG, Companions
from grid.readers.logs.series import MAX_CELLS, Series
from grid.readers.logs.stamps import Stamps
from grid.readers.logs.tags import TagList
from grid.readers.meter_list import Switch, Tag, unit_symbol
from grid.readers.numbers import BLANKS, is_numeric
from grid.readers.sheet import Sheet, listed

logger = logging.getLogger(__name__)

_WITH_UNIT = re.compile(r"(.+?) ?[(\[]([^()\[\]]+)[)\]]")
_VALUE = re.compile(r"(.+?)[ ._:/|-]+(?:value|val)")
# How a historian came by its values, which is no unit.
_METHOD = r"(?:avg|average|mean|interpolated|interp|snapshot|sampled|actual|raw|last|inst|value)"
_WITH_METHOD = re.compile(rf" ?[(\[]{_METHOD}[)\]]|[ ._:/|-]+{_METHOD}$", re.IGNORECASE)
_LIKE_UNIT = re.compile(
    r"(?:[kmg]|kilo|mega|milli|giga)? ?(?:w|va|v|a|watt|volt|amp|ampere)r?s?h?|"
    r"p\.?u\.?|per.?unit|kv[2²]|deg(?:rees?)?|rad(?:ians?)?|[°%]",
    re.IGNORECASE,
)
_UNIT_ROWS = ("unit", "units", "uom", "engunits", "eng units", "einheit")
_NO_TIME = -1


def tag_in(name: str, tags: TagList) -> int | None:
    """The position in the list of the tag that a column holds: `TAG`, `TAG [kV]` or `TAG (avg)`."""
    if name in tags.positions or QUALITY_OF_TAG.fullmatch(name):
        return tags.positions.get(name)
    titles = name, _WITH_METHOD.sub("", name)
    forms = (form.fullmatch(title) for title in titles for form in (_WITH_UNIT, _VALUE))
    stems = titles[1], *(found[1] for found in forms if found)
    return next((tags.positions[stem] for stem in stems if stem in tags.positions), None)


class WideLog:
    """Reads such a log into series."""

    def __init__(
        self,
        sheet: Sheet,
        case: Case,
        tags: TagList,
        good: Collection[str],
        time_column: str | None,
    ) -> None:
        self._sheet, self._case = sheet, case
        columns: dict[int, int] = {}  # by position in the list
        with sheet.located():
            for column, name in enumerate(sheet.names):
                if (position := tag_in(name, tags)) is not None and columns.setdefault(
                    position, column
                ) != column:
                    raise InputError(f"two columns hold the tag {tags.tags[position].name!r}")
            self._tags = {
                column: self._titled(tags.tags[position], column)
                for position, column in sorted(columns.items())
            }
        companions = Companions(sheet, self._tags)
        with sheet.located():
            self._quality_of = companions.qualities() | self._titled_qualities(tags, columns)
            times = companions.times() if time_column is None else {}
        self._timed = [(time.written[0], timed) for time, timed in times.items()]
        taken = {*self._tags, *self._quality_of.values()}
        self.stamps = Stamps(sheet, taken, time_column, list(times))
        sheet.warn_of_ignored(
            k for k in range(len(sheet.names)) if k not in taken and k not in self.stamps.columns
        )
        tags.report_absent(columns, sheet.source)
        self._values, self._qualities = Values(sheet), Qualities(sheet, good)

    def _titled(self, tag: Tag, column: int) -> Tag:
        title = _WITH_METHOD.sub("", self._sheet.titles[column])
        plain = folded(tag.name) in (self._sheet.names[column], folded(title))
        if not plain and (found := _WITH_UNIT.fullmatch(title)):
            return tag.in_unit(self._case, found[2].strip())
        return tag

    def _titled_qualities(self, tags: TagList, columns: dict[int, int]) -> dict[int, int]:
        """By a tag's column: that of `TAG.quality`."""
        found = {}
        for k, name in enumerate(self._sheet.names):
            titled = None if k in self._tags else QUALITY_OF_TAG.fullmatch(name)
            if titled and (position := tag_in(titled[1], tags)) is not None and position in columns:
                found[columns[position]] = k
        return found

    def series(self) -> list[Series]:
        values, codes, quality_columns, times = self._read()
        time_of = {k: nth for nth, (_, timed) in enumerate(self._timed) for k in timed}
        good, rows, found = self._qualities.judge(), np.arange(len(values)), []
        for index, (column, tag) in enumerate(self._tags.items()):
            readings = values[:, index]
            logged = ~np.isneginf(readings)  # an empty cell is no reading, good or bad
            if time_of:
                logged &= times[:, time_of[column]] != _NO_TIME
            stamps, readings = (
                (rows, readings) if logged.all() else (rows[logged], readings[logged])
            )
            self._values.to_per_unit(readings, tag)
            if column in self._quality_of:
                position = quality_columns[self._quality_of[column]]
                self._qualities.apply(readings, codes[stamps, position], good)
            stamps = times[stamps, time_of[column]] if time_of else stamps
            found.append(Series(tag, stamps, readings))
        self._values.report()
        self._qualities.report()
        return found

    def _read(self) -> tuple[np.ndarray, np.ndarray, dict[int, int], np.ndarray]:
        """By row: readings, quality codes, where each column is in those, and tags' own stamps."""
        sheet, parse, code = self._sheet, self._values.parse, self._qualities.code
        quality_columns = {k: n for n, k in enumerate(sorted(set(self._quality_of.values())))}
        values, codes, times, titles = array("d"), array("H"), array("i"), sheet.titles
        with sheet.located():
            for cells in sheet.cells():
                if not values and self._consume_header_row(cells):
                    continue
                if self._timed:
                    times.extend(self._row_stamps(cells))
                else:
                    self.stamps.add_new(cells)
                values.extend(
                    [
                        parse(cells[k], tag, titles[k]) if cells[k] else -np.inf
                        for k, tag in self._tags.items()
                    ]
                )
                codes.extend([code(cells[k]) for k in quality_columns])
                if len(values) > MAX_CELLS:
                    raise InputError(f"rows times tags is past the limit of {MAX_CELLS:,}")
        if not values:
            raise InputError("it holds no readings", sheet.source)
        table = np.asarray(values).reshape(-1, len(self._tags))
        by_row = len(table), -1
        return (
            table,
            np.asarray(codes).reshape(by_row),
            quality_columns,
            np.asarray(times).reshape(by_row),
        )

    def _row_stamps(self, cells: list[str]) -> list[int]:
        """One for each time column. Some end before others."""
        found = []
        for nth, (column, timed) in enumerate(self._timed):
            if cells[column].strip().lower() not in BLANKS:
                found.append(self.stamps.add_nth(cells, nth))
            elif read := [k for k in timed if is_numeric(cells[k])]:
                raise InputError(f"{self._sheet.titles[read[0]]} has a reading, but no time")
            else:
                found.append(_NO_TIME)
        return found

    def _consume_header_row(self, cells: list[str]) -> bool:
        """Whether this row, before any readings, still belongs to the header. Its units count."""
        stamp = [cells[k].strip().lower() for k in self.stamps.columns]
        units = {k: cells[k].strip().strip("[]()") for k in self._tags}
        timed = any(re.search(r"\d", re.sub(r"(?:utc|gmt).*", "", text)) for text in stamp)
        if timed or any(text and is_numeric(text) for text in units.values()):
            return False
        units = {
            k: text
            for k, text in units.items()
            if text.strip("-").lower() not in BLANKS
            and not isinstance(self._tags[k].source, Switch)
        }
        self.stamps.take_zone(cells)
        labelled = cells[0].strip().lower() in _UNIT_ROWS
        if labelled or any(_LIKE_UNIT.fullmatch(unit_symbol(text)) for text in units.values()):
            for column, text in units.items():
                try:
                    self._tags[column] = self._tags[column].in_unit(self._case, text)
                except InputError as error:
                    raise InputError(f"under {self._sheet.titles[column]}: {error}") from None
            return True
        if stamp and units:
            words = "%s: line %d has no time and no known unit, and is ignored: %s"
            shown = listed(list(dict.fromkeys(units.values())), 3)
            logger.warning(words, self._sheet.source, self._sheet.line, shown)
        return bool(stamp)
