"""The one place where a user's file becomes text."""

import codecs
import io
import logging
from pathlib import Path
from typing import cast

from grid.errors import InputError

logger = logging.getLogger(__name__)

ZIP_MARK = b"PK\x03\x04"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        too_large = path.stat().st_size > limit_bytes
        with path.open("rb") as file:
            data = b"" if too_large else file.read(limit_bytes + 1)
    except (OSError, ValueError) as error:
        raise unreadable(error, path) from None
    if too_large or len(data) > limit_bytes:
        raise InputError(f"it is larger than the limit of {limit_bytes / 1e6:g} MB", path)
    return data


def unreadable(error: OSError | ValueError, path: object) -> InputError:
    cause = (getattr(error, "strerror", None) or str(error)).lower()
    if any(character in str(path) for character in "\n\t\r\b\f"):  # a backslash was an escape
        cause += "; in TOML, write a path with / or in 'single quotes'"
    return InputError(f"cannot read it: {cause}", path)


class Text:
    """A file's text, with \\n for every line ending. A long one is decoded as it is read.

    What is neither marked nor UTF-8 is read as Windows-1252. Numbers and keywords are the same
    in every Windows code page, so only a name could come out differently.
    """

    def __init__(self, data: bytes, source: object) -> None:
        if data.startswith(ZIP_MARK):
            raise InputError("this is a workbook or an archive, not text", source)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            cause = "this is an old or encrypted workbook; save it as .xlsx or CSV"
            raise InputError(cause, source)
        self._data, self._encoding = data.rstrip(b"\x1a"), _encoding(data)
        try:
            damaged = self._has_nulls("strict")
        except UnicodeError:
            logger.warning("%s is not UTF-8; its letters are read as Windows-1252", source)
            self._encoding = "cp1252"
            damaged = self._has_nulls("replace")
        if damaged:
            raise InputError("this is not a text file, or it is damaged", source)

    def share_read(self, stream: io.TextIOWrapper) -> float:
        return cast(io.BytesIO, stream.buffer).tell() / len(self._data)

    def open(self, errors: str = "replace") -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(self._data), self._encoding, errors)

    def _has_nulls(self, errors: str) -> bool:
        stream = self.open(errors)
        return any("\0" in part for part in iter(lambda: stream.read(1 << 20), ""))


def read_text(path: Path, limit_bytes: int) -> str:
    return Text(read_bytes(path, limit_bytes), path).open().read().rstrip("\x1a").lstrip("\ufeff")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else "utf-8"
