"""A log with one column for each tag."""

import re
from array import array
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from grid.case import Case
from grid.errors import InputError
from grid.naming import folded
from grid.readers.logs.cells import QUALITY_COLUMNS, Qualities, Values
from grid.readers.logs.series import MAX_CELLS, Series
from grid.readers.logs.stamps import Stamps
from grid.readers.logs.tags import TagList
from grid.readers.meter_list import Tag
from grid.readers.numbers import is_numeric
from grid.readers.sheet import Sheet

_WITH_UNIT = re.compile(r"(.+?) ?[(\[]([^()\[\]]+)[)\]]")
_VALUE = re.compile(r"(.+?)[ ._:/|-]+(?:value|val)")
_QUALITY = re.compile(rf"(.+?)[ ._:/|(\[-]+(?:{'|'.join(QUALITY_COLUMNS)})[)\]]?")


def tag_in(name: str, tags: TagList) -> int | None:
    """The position in the list of the tag that a column holds: `TAG`, `TAG [kV]` or `TAG.value`."""
    stems = (found[1] for form in (_WITH_UNIT, _VALUE) if (found := form.fullmatch(name)))
    if name not in tags.positions and _QUALITY.fullmatch(name):
        return None
    return next((tags.positions[own] for own in (name, *stems) if own in tags.positions), None)


class WideLog:
    def __init__(self, sheet: Sheet, case: Case, tags: TagList, good: Collection[str]) -> None:
        self._sheet, self._case = sheet, case
        columns: dict[int, int] = {}  # by position in the list
        with sheet.located():
            for column, name in enumerate(sheet.names):
                if (own := tag_in(name, tags)) is not None and columns.setdefault(
                    own, column
                ) != column:
                    raise InputError(f"two columns hold the tag {tags.tags[own].name!r}")
            self._tags = {
                column: self._titled(tags.tags[own], column)
                for own, column in sorted(columns.items())
            }
        self._quality_of = self._quality_columns(tags, columns)
        taken = {*self._tags, *self._quality_of.values()}
        self.stamps = Stamps(sheet, taken)
        sheet.name_ignored(
            k for k in range(len(sheet.names)) if k not in taken and k not in self.stamps.columns
        )
        tags.report_absent(columns, sheet.source)
        self._values, self._qualities = Values(sheet), Qualities(sheet, good)

    def _titled(self, tag: Tag, column: int) -> Tag:
        title = self._sheet.titles[column]
        if self._sheet.names[column] != folded(tag.name) and (found := _WITH_UNIT.fullmatch(title)):
            return tag.in_unit(self._case, found[2].strip())
        return tag

    def _quality_columns(self, tags: TagList, columns: dict[int, int]) -> dict[int, int]:
        """By a tag's column. A lone `quality` is the row's, and one of several its neighbour's."""
        names = self._sheet.names
        free = [k for k in range(len(names)) if k not in self._tags]
        plain = [k for k in free if re.sub(r"\.\d+$", "", names[k]) in QUALITY_COLUMNS]
        if len(plain) == 1:
            found = dict.fromkeys(self._tags, plain[0])
        else:
            found = {k - 1: k for k in plain if k - 1 in self._tags}
        for k in free:
            if (own := _QUALITY.fullmatch(names[k])) and tag_in(own[1], tags) in columns:
                found[columns[tag_in(own[1], tags) or 0]] = k
        return found

    def series(self) -> list[Series]:
        values, codes, quality_columns = self._read()
        good, rows, found = self._qualities.judge(), np.arange(len(values)), []
        for index, (column, tag) in enumerate(self._tags.items()):
            own = values[:, index]
            logged = ~np.isneginf(own)  # an empty cell is no reading, good or bad
            stamps, own = (rows, own) if logged.all() else (rows[logged], own[logged])
            self._values.to_per_unit(own, tag)
            if column in self._quality_of:
                position = quality_columns[self._quality_of[column]]
                self._qualities.apply(own, codes[stamps, position], good)
            found.append(Series(tag, stamps, own))
        self._values.report()
        self._qualities.report()
        return found

    def _read(self) -> tuple[np.ndarray, np.ndarray, dict[int, int]]:
        sheet, parse, code = self._sheet, self._values.parse, self._qualities.code
        quality_columns = {k: n for n, k in enumerate(sorted(set(self._quality_of.values())))}
        values, codes, titles = array("d"), array("H"), sheet.titles
        with sheet.located():
            for cells in sheet.cells():
                if not values and self._takes_as_units(cells):
                    continue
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
        return table, np.asarray(codes).reshape(len(table), -1), quality_columns

    def _takes_as_units(self, cells: list[str]) -> bool:
        """Whether this row, before any readings, still belongs to the header. Its units count."""
        stamp = "".join(cells[k] for k in self.stamps.columns)
        own = {k: cells[k].strip().strip("[]()") for k in self._tags}
        if re.search(r"\d", stamp) or any(text and is_numeric(text) for text in own.values()):
            return False
        in_units = 0
        for column, text in own.items():
            with suppress(InputError):
                self._tags[column] = self._tags[column].in_unit(self._case, text)
                in_units += bool(text)
        if 2 * in_units > len(own):  # then one that is unknown must not pass
            for column, text in own.items():
                self._tags[column].in_unit(self._case, text.strip("-"))
        return bool(self.stamps.columns) or in_units > 0
