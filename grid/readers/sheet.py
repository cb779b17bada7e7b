"""Tables as people save them: CSV with any common delimiter, or .xlsx; title lines, empty rows."""

import csv
import difflib
import io
import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from grid.errors import InputError, located, nearest
from grid.naming import folded
from grid.readers.numbers import BLANKS, Numbers
from grid.readers.text import ZIP_MARK, Text, read_bytes
from grid.readers.workbook import Workbook

logger = logging.getLogger(__name__)

IsHeader = Callable[[list[str]], bool]
OnShare = Callable[[float], None]  # hears how much of a file has been read

LIMIT_BYTES = 500_000_000
REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks", "description")
INDEX_COLUMNS = ("index", "unnamed: 0")  # pandas's
_TEXT_COLUMNS = ("name", "value", *REMARKS)
_TITLE_LINES, _SAMPLED_CELLS = 30, 200_000
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NAME\?|(?:DIV/0|VALUE|REF|NUM|NULL)!|UNCALCULATED)")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def as_text(text: str) -> str:
    """A cell that a spreadsheet will not take for a formula. `Row.text` undoes this."""
    return f"'{text}" if _FORMULA.match(text) else text


def plain_text(cell: str) -> str:
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


@dataclass(slots=True)
class Row:
    """One row's cells, read by the name of their column."""

    sheet: "Sheet"
    cells: list[str]

    def text(self, column: str) -> str:
        position = self.sheet.positions.get(column)
        return "" if position is None else plain_text(self.cells[position])

    def stated(self, column: str) -> str:
        """For a column that not every row needs, where `NA` and its like mean an empty cell."""
        return "" if (text := self.text(column)).lower() in BLANKS else text

    def number(self, column: str, default: float = math.nan) -> float:
        """Only an empty cell takes the default. `n/a` is refused."""
        text = self.text(column)
        return self.sheet.numbers.parse(text, column) if text else default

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


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    cells: list[str]


class Sheet:
    """A table with a header. `titles` are as written, and `names` in lower case."""

    def __init__(
        self, source: object, text: Text, header: _Header, on_share: OnShare | None = None
    ) -> None:
        self.source, self._text, self._header, self._on_share = source, text, header, on_share
        self.line = header.line
        self.titles = [plain_text(cell.strip().strip('"')) for cell in header.cells]
        self.names = [_column_name(cell) for cell in header.cells]
        self.positions = {name: k for k, name in reversed(list(enumerate(self.names))) if name}
        self.positions = dict(reversed(self.positions.items()))
        self._untitled = set[int]()  # columns without a name that are known to hold something
        self.numbers = Numbers(self._sample, header.delimiter)

    @classmethod
    def open(
        cls, path: Path, is_header: IsHeader, wanted: str, on_share: OnShare | None = None
    ) -> "Sheet":
        """`is_header` tells the header from title lines, and a workbook's sheet from its others."""
        data = read_bytes(path, LIMIT_BYTES)
        with located(path):
            if data.startswith(ZIP_MARK):
                data, on_share = _from_workbook(Workbook(data), is_header, path, on_share), None
            text = Text(data, path)
            if header := _find_header(text, is_header):
                return cls(path, text, header, on_share)
            raise InputError(f"found no header; it should be a row with {wanted}")

    @classmethod
    def of_rows(cls, source: object, rows: Sequence[Sequence[object]]) -> "Sheet":
        """The first is the header."""
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
        header = _Header(1, ",", [str(cell) for cell in rows[0]])
        return cls(source, Text(text.getvalue().encode(errors="replace"), source), header)

    def rename(self, aliases: Mapping[str, str]) -> None:
        """A column that stands under its own name is preferred to one under an alias."""
        for alias, name in aliases.items():
            if alias in self.positions and name not in self.positions:
                self.positions[name] = self.positions.pop(alias)
                self.names = [name if old == alias else old for old in self.names]

    @property
    def stems(self) -> list[str]:
        """The names as they were before pandas numbered the repeated and the empty ones."""
        stems = [re.sub(r"\.\d+$|^unnamed: \d+$", "", name) for name in self.names]
        pairs = zip(stems, self.names, strict=True)
        return [stem if not stem or stem in self.positions else name for stem, name in pairs]

    def allow_untitled(self, columns: Iterable[int]) -> None:
        self._untitled.update(columns)

    def check_columns(
        self, required: Sequence[str], optional: Collection[str], others_allowed: bool = False
    ) -> None:
        """A column that looks like a misspelling is refused, even where others are allowed."""
        known = [*required, *optional]
        others = [name for name in self.positions if name not in (*known, *REMARKS, *INDEX_COLUMNS)]
        absent = [name for name in known if name not in self.positions]
        with self.located():
            self.require_once(known)
            for name in others:
                meant = [wanted for wanted in absent if _is_misspelt(name, wanted)]
                if meant or not others_allowed:
                    raise InputError(f"unknown column {name!r}; {nearest(name, meant or known)}")
            if missing := [name for name in required if name in absent]:
                raise InputError(f"the column {missing[0]!r} is missing")
        self.warn_of_ignored(self.positions[name] for name in others)

    def require_once(self, names: Iterable[str]) -> None:
        counts = Counter(self.names)
        if twice := [name for name in names if counts[name] > 1]:
            cause = f"two columns are named {twice[0]!r}"
            raise InputError(cause, self.source, f"line {self._header.line}")

    def warn_of_ignored(self, positions: Iterable[int]) -> None:
        quiet = ("", *REMARKS, *INDEX_COLUMNS)
        if titles := [self.titles[k] for k in positions if self.names[k] not in quiet]:
            logger.warning("%s: these columns are ignored: %s", self.source, listed(titles))

    @contextmanager
    def located(self) -> Iterator[None]:
        """Input errors raised within belong to the line that was read last."""
        try:
            yield
        except InputError as error:
            raise error.at(self.source, f"line {self.line}") from None

    def __iter__(self) -> Iterator[Row]:
        return (Row(self, cells) for cells in self.cells())

    def cells(self) -> Iterator[list[str]]:
        """Row by row. Unnamed columns at the left are an index, such as pandas writes."""
        width, first, last = len(self.names), min(self.positions.values()), self._last_named
        unnamed = [k for k in range(first, width) if not self.names[k] and k not in self._untitled]
        for self.line, cells in self._records(self._on_share):  # noqa: B020
            if len(cells) != width or unnamed:
                if len(cells) <= last:
                    raise InputError(f"this row has {len(cells)} cells, and the header has {width}")
                cells += [""] * (width - len(cells))
                if any(map(str.strip, cells[width:])) or any(cells[k].strip() for k in unnamed):
                    cause = "this row has a cell under no column name"
                    hint = "; is it a decimal comma without quotes?"
                    raise InputError(cause + hint * (self._header.delimiter == ","))
            yield cells

    def first_rows(self, count: int) -> list[list[str]]:
        width = len(self.names)
        with self.located():
            return [
                cells + [""] * (width - len(cells)) for _, cells in islice(self._records(), count)
            ]

    @property
    def _last_named(self) -> int:
        return max(position for position, name in enumerate(self.names) if name)

    def _sample(self) -> Iterator[str]:
        return islice(chain.from_iterable(cells for _, cells in self._records()), _SAMPLED_CELLS)

    def _records(self, on_share: OnShare | None = None) -> Iterator[tuple[int, list[str]]]:
        """Files that were joined end to end repeat their header."""
        stream, header = self._text.open(), self._header
        reader = csv.reader(
            islice(stream, header.line, None), delimiter=header.delimiter, skipinitialspace=True
        )
        every = max(100_000 // len(self.names), 1)
        try:
            for cells in reader:
                if on_share and reader.line_num % every == 0:
                    on_share(self._text.share_read(stream))
                if cells and cells[0].startswith("#") and self._is_remark(cells):
                    continue
                if any(map(str.strip, cells)) and cells != header.cells:
                    yield header.line + reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"what follows is not CSV ({error}); is a quote left open?") from None

    def _is_remark(self, cells: list[str]) -> bool:
        """For a row that begins with #. That may also begin a name, or an error such as #N/A."""
        if len(cells) < len(self.names):
            return True
        if self.names[0] in _TEXT_COLUMNS:
            return False
        errors = [bool(_SPREADSHEET_ERROR.fullmatch(cell)) for cell in cells if cell.strip()]
        return not errors[0] or all(errors)


def open_with_columns(
    path: Path,
    required: Sequence[str],
    optional: Collection[str],
    aliases: Mapping[str, str],
    others_allowed: bool,
) -> Sheet:
    known = [*required, *optional]
    sheet = Sheet.open(
        path, lambda names: len({*names} & {*known, *aliases}) >= 2, ", ".join(known)
    )
    sheet.rename(aliases)
    sheet.check_columns(required, optional, others_allowed)
    return sheet


def listed(words: Sequence[str], most: int = 8) -> str:
    return ", ".join(map(repr, words[:most])) + f" and {len(words) - most:,} more" * (
        len(words) > most
    )


def _find_header(text: Text, is_header: IsHeader) -> _Header | None:
    for number, line in enumerate(islice(text.open(), _TITLE_LINES), 1):
        found = []
        for delimiter in ",;\t|":
            with suppress(csv.Error):
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                if len(cells) > 1 and is_header([_column_name(cell) for cell in cells]):
                    found.append(_Header(number, delimiter, cells))
        if found:
            return max(found, key=lambda header: len(header.cells))
    return None


def _from_workbook(
    book: Workbook, is_header: IsHeader, path: Path, on_share: OnShare | None
) -> bytes:
    heads = {title: Text(book.as_csv(title, _TITLE_LINES), path) for title in book.titles}
    fitting = [title for title, head in heads.items() if _find_header(head, is_header)]
    if len(fitting) > 1:
        words = "%s: the sheet %r is read, and these are not: %s"
        logger.warning(words, path, fitting[0], listed(fitting[1:]))
    return book.as_csv(fitting[0], on_share=on_share) if fitting else b""


def _is_misspelt(word: str, meant: str) -> bool:
    """By letters swapped, and by one that is missing, added or, in a longer word, wrong."""
    letters, other = Counter(word), Counter(meant)
    changed = ((letters - other) + (other - letters)).total()
    alike = difflib.SequenceMatcher(None, word, meant).ratio() >= 0.6
    return alike and word[0] == meant[0] and changed <= 1 + (len(meant) > 4)


def _column_name(cell: str) -> str:
    return folded(plain_text(cell.lstrip("\ufeff").strip().strip('"')))
