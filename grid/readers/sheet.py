"""CSV as people save it: any common delimiter, decimal commas, title lines, empty rows."""

import csv
import io
import math
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from grid.errors import InputError, nearest
from grid.readers.text import read_text

LIMIT_BYTES = 500_000_000
REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks", "description")
_TEXT_COLUMNS = ("name", "value", *REMARKS)
_TITLE_LINES = 30
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_PLAIN = re.compile(r"[+-]?\d+([eE][+-]?\d+)?")
_FORMS = {
    mark: re.compile(rf"[+-]?(\d*|[1-9]\d{{0,2}}(\{group}\d{{3}})+)(\{mark}\d*)?([eE][+-]?\d+)?")
    for mark, group in (".,", ",.")
}
_GROUP_SPACE = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(\D|$))")
_BLANKS = ("", "nan", "na", "n/a", "#n/a", "null")


def as_text(text: str) -> str:
    """A cell that a spreadsheet will not take for a formula. `Row.text` undoes this."""
    return f"'{text}" if _FORMULA.match(text) else text


@dataclass(slots=True)
class Row:
    sheet: "Sheet"
    cells: list[str]

    def text(self, column: str) -> str:
        position = self.sheet.positions.get(column)
        cell = "" if position is None else self.cells[position].strip()
        return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell

    def number(self, column: str) -> float:
        """NaN if the cell is empty."""
        return self.sheet.parse_number(self.text(column), column)

    def required(self, column: str) -> float:
        if math.isnan(value := self.number(column)):
            raise InputError(f"{column} is empty; it needs a number")
        return value

    def whole(self, column: str) -> int | None:
        if math.isnan(value := self.number(column)):
            return None
        if not value.is_integer() or abs(value) > 2**53:
            raise InputError(f"{column} is {self.text(column)!r}; it should be a whole number")
        return int(value)


class Sheet:
    """Columns are named in lower case. `is_header` tells the header from title lines."""

    def __init__(self, path: Path, is_header: Callable[[list[str]], bool], wanted: str) -> None:
        self.path, self._text = path, read_text(path, LIMIT_BYTES)
        for self.line, line in enumerate(islice(io.StringIO(self._text), _TITLE_LINES), 1):  # noqa: B020
            for delimiter in ",;\t|":
                cells = next(csv.reader([line[:100_000]], delimiter=delimiter), [])
                if len(cells) > 1 and is_header([_column_name(cell) for cell in cells]):
                    self._start(line, delimiter)
                    return
        raise InputError(f"found no header; it should be a row with {wanted}", path)

    @classmethod
    def with_columns(
        cls, path: Path, required: Sequence[str], optional: Collection[str]
    ) -> "Sheet":
        known = [*required, *optional]
        sheet = cls(path, lambda names: len({*names} & {*known}) >= 2, ", ".join(known))
        with sheet.located():
            for name in sheet.positions:
                if name not in known and name not in REMARKS:
                    raise InputError(f"unknown column {name!r}; {nearest(name, known)}")
            if missing := [name for name in required if name not in sheet.positions]:
                raise InputError(f"the column {missing[0]!r} is missing")
        return sheet

    def _start(self, header: str, delimiter: str) -> None:
        self._delimiter, self._header_line = delimiter, self.line
        cells = next(csv.reader([header], delimiter=delimiter, skipinitialspace=True))
        self._names = [_column_name(cell) for cell in cells]
        self.positions = {name: position for position, name in enumerate(self._names) if name}
        for position, name in enumerate(self._names):
            if name and self.positions[name] != position:
                raise InputError(f"two columns are named {name!r}", self.path, f"line {self.line}")
        self._unnamed = [position for position, name in enumerate(self._names) if not name]

    @contextmanager
    def located(self) -> Iterator[None]:
        """Input errors raised within belong to the line that was read last."""
        try:
            yield
        except InputError as error:
            raise error.at(self.path, f"line {self.line}") from None

    def __iter__(self) -> Iterator[Row]:
        width = len(self._names)
        for self.line, cells in self._records():  # noqa: B020
            if len(cells) <= max(self.positions.values()):
                raise InputError(f"this row has {len(cells)} cells, and the header has {width}")
            cells += [""] * (width - len(cells))
            if any(map(str.strip, cells[width:])) or any(cells[i].strip() for i in self._unnamed):
                cause = "this row has a cell under no column name"
                hint = "; is it a decimal comma without quotes?" if self._delimiter == "," else ""
                raise InputError(cause + hint)
            yield Row(self, cells)

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        lines = islice(io.StringIO(self._text), self._header_line, None)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                # In a column of text, or as in #N/A, the sign starts no remark.
                whole = len(cells) >= len(self._names) and self._names[0] in _TEXT_COLUMNS
                if "".join(cells).strip() and (whole or not cells[0].lstrip().startswith("#")):
                    yield self._header_line + reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"what follows is not CSV ({error}); is a quote left open?") from None

    def parse_number(self, cell: str, column: str) -> float:
        if cell.lower() in _BLANKS:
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
    def _marks(self) -> tuple[set[str], set[str]]:
        """The decimal marks and the thousands separators of the numbers that leave no doubt."""
        decimal, grouping = set(), set()
        for _, cells in islice(self._records(), 20_000):
            for text in map(_tidy, cells):
                marks = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
                if len(marks) == 1 and any(map(str.isdigit, text)):
                    decimal.update(marks)
                    grouping.update({*text} & {*_FORMS} - {*marks})
        return decimal, grouping

    def _decimal_mark(self, cell: str, column: str) -> str:
        """Whether 1.234 and 1,234 are near 1 or near 1000. The rest of the file must tell."""
        own, other = (".", ",") if "." in cell else (",", ".")
        decimal, grouping = self._marks
        if decimal == {own} or (not decimal and own == "." and self._delimiter != ";"):
            return own
        if decimal == {other} and own in grouping:
            return other
        raise InputError(
            f"{column} is {cell!r}, and the file does not show whether that mark is a decimal "
            "or a thousands separator; leave the separator out, or write a fourth decimal"
        )


def _tidy(cell: str) -> str:
    return _GROUP_SPACE.sub("", cell.strip().replace("\u2212", "-"))


def _column_name(cell: str) -> str:
    return " ".join(cell.strip().strip('"').lower().split())
