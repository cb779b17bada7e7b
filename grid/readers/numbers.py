"""Numbers with a decimal point or comma, and with thousands separators."""

import math
import re
from collections.abc import Callable, Iterable
from functools import cached_property

from grid.errors import InputError

BLANKS = ("", "nan", "na", "n/a", "#n/a", "null")  # as pandas, R, Excel and SQL write "nothing"
_PLAIN = re.compile(r"[+-]?\d+([eE][+-]?\d+)?")
_FORMS = {
    mark: re.compile(rf"[+-]?(\d*|[1-9]\d{{0,2}}(\{group}\d{{3}})+)(\{mark}\d*)?([eE][+-]?\d+)?")
    for mark, group in (".,", ",.")
}
_SHAPE = str.maketrans("23456789", "1" * 8)  # numbers of one shape need only one look
_GROUP_SPACE = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(\D|$))")


class Numbers:
    """Parses one file's numbers. `sample` gives cells of it, which show its decimal mark."""

    def __init__(self, sample: Callable[[], Iterable[str]], delimiter: str) -> None:
        self._sample, self._delimiter = sample, delimiter

    def parse(self, cell: str, column: str) -> float:
        """NaN if the cell is empty."""
        if not cell:
            return math.nan
        text = cell if _FORMS["."].fullmatch(cell) else _tidy(cell)
        marks = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
        if len(marks) == 2 and (_PLAIN.fullmatch(text) or not any(map(str.isdigit, text))):
            mark = "."
        elif len(marks) == 2:
            mark = self._decimal_mark(cell, column)
        else:
            mark = marks[0] if marks else ""
        try:
            value = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        except ValueError:
            mark = ""
        if not mark or not math.isfinite(value):
            raise InputError(f"{column} is {cell!r}; it should be a number")
        return value

    @cached_property
    def quick(self) -> Callable[[str], float]:
        """Ten times as fast for the file's usual form. It raises `ValueError` for any other."""
        if self._is_decimal("."):
            return lambda cell: float(cell if "_" not in cell else "")
        mark = "," if self._is_decimal(",") else "."
        return lambda cell: float("" if "." in cell or "_" in cell else cell.replace(mark, "."))

    @cached_property
    def _marks(self) -> tuple[set[str], set[str]]:
        """The decimal marks and the thousands separators of the numbers that leave no doubt."""
        decimal, grouping = set(), set()
        for text in map(_tidy, {cell.translate(_SHAPE) for cell in self._sample()}):
            marks = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
            if len(marks) == 1 and any(map(str.isdigit, text)):
                decimal.update(marks)
                grouping.update({*text} & {*_FORMS} - {*marks})
        return decimal, grouping

    def _is_decimal(self, mark: str) -> bool:
        decimal = self._marks[0]
        return decimal == {mark} or (not decimal and mark == "." and self._delimiter != ";")

    def _decimal_mark(self, cell: str, column: str) -> str:
        """Whether 1.234 and 1,234 are near 1 or near 1000. The rest of the file must tell."""
        mark, other = (".", ",") if "." in cell else (",", ".")
        if self._is_decimal(mark):
            return mark
        if self._marks[0] == {other} and mark in self._marks[1]:
            return other
        raise InputError(
            f"{column} is {cell!r}, and the file does not show whether that mark is a decimal "
            "or a thousands separator; leave the separator out, or write a fourth decimal"
        )


def is_numeric(cell: str) -> bool:
    has_digit = any(map(str.isdigit, cell))
    return has_digit and any(form.fullmatch(_tidy(cell)) for form in _FORMS.values())


def _tidy(cell: str) -> str:
    return _GROUP_SPACE.sub("", cell.strip().replace("\u2212", "-"))
