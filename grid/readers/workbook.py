"""An Excel workbook's sheets as CSV, so that one reader serves both."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from typing import Any

from grid.errors import InputError

_UNPACKED_LIMIT_BYTES = 2_000_000_000
_THREE_DECIMALS = re.compile(r"-?\d{1,3}\.\d{3}")
_UNCALCULATED = "#UNCALCULATED"  # a formula whose result is not in the file


class Workbook:
    """An .xlsx file. `titles` are those of its visible sheets."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        with _reading(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _UNPACKED_LIMIT_BYTES:
                limit = f"{_UNPACKED_LIMIT_BYTES / 1e6:g} MB"
                raise InputError(f"unpacked, it is past the limit of {limit}; save it as CSV")
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(
                    "this is an archive, but no .xlsx workbook; save it as .xlsx or CSV"
                )
            self._book = self._load(results=False)
            self.titles = [
                sheet.title for sheet in self._book.worksheets if sheet.sheet_state == "visible"
            ]

    def as_csv(
        self,
        title: str,
        most_rows: int | None = None,
        on_share: Callable[[float], None] | None = None,
    ) -> bytes:
        """With one line for each row. `on_share` hears how much is done."""
        packed = io.BytesIO()
        text = io.TextIOWrapper(packed, "utf-8", "replace", newline="")
        writer, width = csv.writer(text, lineterminator="\n"), 0
        with _reading():
            height = self._book[title].max_row
            for number, row in enumerate(self._rows(title, most_rows)):
                width = max(width, len(row))
                writer.writerow([*map(_text, row), *[""] * (width - len(row))] if row else ())
                if on_share and height and number % 200 == 0:
                    on_share(number / height)
        text.flush()
        return packed.getvalue()

    def _rows(self, title: str, most: int | None) -> Iterator[tuple[Any, ...]]:
        """A formula's result is in a second view of the file, which is opened only if needed."""
        results: Iterator[tuple[Any, ...]] | None = None
        for number, row in enumerate(_cells(self._book[title], 1, most), 1):
            if results is None and any(map(_is_formula, row)):
                results = iter(_cells(self._load(results=True)[title], number, most))
            if results is not None:
                pairs = zip(row, next(results), strict=True)
                row = tuple(
                    _UNCALCULATED if v is None and _lacks_result(f) else v for f, v in pairs
                )
            yield row

    def _load(self, results: bool) -> Any:
        from openpyxl import load_workbook

        return load_workbook(
            io.BytesIO(self._data), read_only=True, data_only=results, keep_links=False
        )


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # zipfile and openpyxl raise many kinds
        raise InputError(f"this workbook is damaged or cut short ({error})") from None


def _cells(sheet: Any, first: int, last: int | None) -> Iterable[tuple[Any, ...]]:
    sheet.reset_dimensions()  # which some writers state wrongly
    return sheet.iter_rows(min_row=first, max_row=last, values_only=True)


def _is_formula(cell: object) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else "Formula" in type(cell).__name__


def _lacks_result(cell: object) -> bool:
    """A formula that can give empty text has an empty result for good reason."""
    return _is_formula(cell) and '""' not in str(getattr(cell, "text", cell))


def _text(cell: object) -> str:
    if isinstance(cell, float):  # a fourth decimal shows that the point separates no thousands
        return f"{cell!r}0" if _THREE_DECIMALS.fullmatch(repr(cell)) else repr(cell)
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if cell is None else " ".join(str(cell).splitlines())
