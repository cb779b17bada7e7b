"""A log's readings and their quality, as historians write them."""

import logging
import math
import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from grid.arrays import Bools, Floats
from grid.errors import InputError
from grid.naming import folded
from grid.readers.meter_list import Switch, Tag
from grid.readers.numbers import BLANKS
from grid.readers.sheet import Sheet, listed

logger = logging.getLogger(__name__)

QUALITY_COLUMNS = ("quality", "status", "qual", "quality code", "qualitycode", "quality_code")
# A historian's word for why there is no number, such as I/O Timeout or [-11059] No Good Data.
_ERROR_TEXT = re.compile(r"\D+|\[-?\d+\].*|[#\[(]?[A-Za-z]{2}.*")
_NO_VALUE = 1e30  # and above: what some systems log in place of one
_POSITIONS = {
    **dict.fromkeys(("closed", "close", "on", "true", "in"), 1.0),
    **dict.fromkeys(("open", "opened", "off", "false", "out", "tripped"), 0.0),
}
# Only these may follow a word for good. Any other, as in `Good, Questionable`, may take it back.
_HARMLESS = (
    r"non.?specific|local.?override|not.?limited|no.?error|"
    r"good|ok|valid|normal|data|value|quality|raw|calculated|interpolated|0x[0-9a-f]+(?!\w)|\d"
)
_GOOD = re.compile(rf"(?:good|ok|okay|valid|normal|true|no.?error)(?:[\W_]|{_HARMLESS})*|g|")
_MOST_QUALITIES = 60_000


class Values:
    """Parses the cells of readings, and counts those that hold a text instead of a number."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._quick, self._error_texts = sheet, sheet.numbers.quick, Counter[str]()

    def parse(self, cell: str, tag: Tag, column: str) -> float:
        """NaN where there is no reading."""
        try:
            return self._quick(cell)
        except ValueError:
            cell = cell.strip()
        if cell.lower() in BLANKS:
            return math.nan
        if isinstance(tag.source, Switch) and cell.lower() in _POSITIONS:
            return (_POSITIONS[cell.lower()] - tag.offset) / tag.scale
        if _ERROR_TEXT.fullmatch(cell):
            self._error_texts[cell[:40]] += 1
            return math.nan
        return self._sheet.numbers.parse(cell, column)

    def to_per_unit(self, values: Floats, tag: Tag) -> None:
        """In place. A value that stands for no reading becomes NaN."""
        if (absent := np.abs(values) >= _NO_VALUE).any():
            self._error_texts[f"{values[absent][0]:g}"] += int(absent.sum())
            values[absent] = np.nan
        if tag.scale != 1 or tag.offset:
            values[:] = values * tag.scale + tag.offset
        values *= tag.to_pu

    def report(self) -> None:
        if self._error_texts:
            words = "%s: cells without a reading count as missing (%s in all): %s"
            shown = listed([word for word, _ in self._error_texts.most_common()])
            logger.warning(words, self._sheet.source, f"{self._error_texts.total():,}", shown)


class Qualities:
    """A log's quality codes. One's meaning can depend on the others, so they are judged last."""

    def __init__(self, sheet: Sheet, good: Collection[str]) -> None:
        self._source, self._given = sheet.source, {_normal(word) for word in good}
        self._codes: dict[str, int] = {"": 0}
        self._dropped = Counter[int]()

    def code(self, cell: str) -> int:
        if (code := self._codes.setdefault(cell, len(self._codes))) > _MOST_QUALITIES:
            raise InputError("the quality has too many different values to be a code")
        return code

    def judge(self) -> Bools:
        """By code: whether it is good."""
        words = [_normal(cell) for cell in self._codes]
        if self._given:
            return np.array([not word or word in self._given for word in words])
        numbers = {int(word) for word in words if re.fullmatch(r"-?\d{1,18}", word)}
        if any(192 <= number < 256 for number in numbers):  # OPC DA, whose 0 is bad
            good = {number for number in numbers if number & 0xC0 == 0xC0}
        elif all(not number or not 0 < number < 2**30 for number in numbers):  # OPC UA, and PI
            good = {0}
        elif len(numbers) == 1 and len(set(words) - {""}) == 1:
            good = numbers
            doubt = (
                "%s: the quality is %d throughout, and is taken as good, though in OPC DA it is "
                "not; if it is good, say so with --good-quality"
            )
            logger.warning(doubt, self._source, *numbers)
        else:
            shown = ", ".join(map(str, sorted(numbers)[:8]))
            cause = f"its quality codes are {shown}; say which mean good, as in --good-quality 1"
            raise InputError(cause, self._source)
        return np.array([bool(_GOOD.fullmatch(word)) or word in map(str, good) for word in words])

    def apply(self, values: Floats, codes: np.ndarray, good: Bools) -> None:
        """Sets the readings whose code is not good to NaN, in place."""
        if (bad := ~good[codes] & ~np.isnan(values)).any():
            self._dropped.update(codes[bad].tolist())
            values[bad] = np.nan

    def report(self) -> None:
        if self._dropped:
            cells = list(self._codes)
            shown = listed([cells[code].strip() for code, _ in self._dropped.most_common()])
            words = "%s: readings are left out for their quality (%s in all): %s"
            logger.warning(words, self._source, f"{self._dropped.total():,}", shown)


def _normal(cell: str) -> str:
    word = folded(cell)
    if re.fullmatch(r"0x[0-9a-f]{1,8}", word):
        return str(int(word, 16))
    return "" if word in BLANKS else re.sub(r"^(-?\d+)[.,]0+$", r"\1", word)
