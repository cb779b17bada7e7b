"""In a log with one column for each tag: the columns of quality and time that go with each."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import groupby

from grid.errors import InputError
from grid.readers.logs.cells import QUALITY_COLUMNS
from grid.readers.logs.time_columns import TimeColumns, TimeFinder
from grid.readers.sheet import INDEX_COLUMNS, REMARKS, Sheet

QUALITY_OF_TAG = re.compile(rf"(.+?)[ ._:/|(\[-]+(?:{'|'.join(QUALITY_COLUMNS)})[)\]]?")


class Companions:
    """Matches quality and time columns with the tags beside them.

    `tags` are the columns of the listed tags. Unlisted ones count too, so that a listed tag is not
    given the quality or time of an unlisted neighbour.
    """

    def __init__(self, sheet: Sheet, tags: Collection[int]) -> None:
        self._sheet, self._tags, self._names = sheet, tags, sheet.stems
        self._finder, counts = TimeFinder(sheet), Counter(self._names)
        free = [k for k in range(len(self._names)) if k not in tags]
        self._timed = {k for k in free if self._finder.holds_times(k)}
        others = ("", "step", *QUALITY_COLUMNS, *REMARKS, *INDEX_COLUMNS)
        self._readings = {*tags} | {
            k
            for k in free
            if counts[name := self._names[k]] == 1
            and not (name in others or QUALITY_OF_TAG.fullmatch(name))
            and not (k in self._timed or self._finder.is_part(k))
        }

    def qualities(self) -> dict[int, int]:
        """By a tag's column. A lone `quality` is the row's, and one of several its neighbour's."""
        names = self._names
        plain = [
            k for k, name in enumerate(names) if name in QUALITY_COLUMNS and k not in self._tags
        ]
        title = min((names[k] for k in plain), key=QUALITY_COLUMNS.index, default="")
        if len({names[k] for k in plain}) > 1 and self._adjoin(plain):  # `quality` and `status`
            plain = [k for k in plain if names[k] == title]
        if len(plain) <= 1:
            return dict.fromkeys(self._tags, plain[0]) if plain else {}
        side = self._side(plain, "quality")
        owners = {k: self._next_reading(k, side) for k in plain}
        if twice := [k for k, count in Counter(owners.values()).items() if count > 1]:
            shared = [k for k in plain if owners[k] == twice[0]]
            cause = f"columns {shared[0] + 1} and {shared[1] + 1} both give a quality; keep one"
            raise InputError(cause)
        return {
            owner: k for k, owner in owners.items() if owner is not None and owner in self._tags
        }

    def times(self) -> dict[TimeColumns, list[int]]:
        """Each time with the columns of its tags. Empty if a row has only one time."""
        stretches = groupby(range(len(self._names)), self._readings.__contains__)
        between = [list(columns) for is_reading, columns in stretches if not is_reading]
        between = [columns for columns in between if self._timed.intersection(columns)]
        if len(between) < 2 or "step" in self._sheet.positions:
            return {}
        firsts = [min(self._timed.intersection(columns)) for columns in between]
        alike = len({re.sub(r"[\W\d_]", "", self._names[k]) for k in firsts}) == 1
        if not alike and len(between) < len(self._readings):  # such as the time of the export
            return {}
        side, found = self._side(firsts, "time"), {}
        unowned = sorted(self._tags)
        for columns in between[::-side]:
            tags = [k for k in unowned if (k - columns[0]) * side > 0]
            if tags and (time := self._finder.find(columns)):
                found[time], unowned = tags, sorted({*unowned} - {*tags})
        if unowned:
            raise InputError(f"{self._sheet.titles[unowned[0]]} has no time column, as others do")
        return found

    def _adjoin(self, columns: Sequence[int]) -> bool:
        """Whether any two of these have no readings between them."""
        return len({self._next_reading(k, 1) for k in columns}) < len(columns)

    def _side(self, columns: Sequence[int], what: str) -> int:
        """1 if each of these stands before its tag, and -1 if after it. The outer two tell."""
        left, right = self._next_reading(columns[0], -1), self._next_reading(columns[-1], 1)
        if (left is None) != (right is None):
            return 1 if left is None else -1
        if (left in self._tags) != (right in self._tags):
            return -1 if left in self._tags else 1
        mend = "title each like TAG.quality" if what == "quality" else "put one before each tag"
        raise InputError(
            f"the {what} in column {columns[0] + 1} could be for the tag before it or after it; "
            + mend
        )

    def _next_reading(self, column: int, side: int) -> int | None:
        onward = range(column + side, len(self._names) if side > 0 else -1, side)
        return next((k for k in onward if k in self._readings), None)
