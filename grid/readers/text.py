"""The one place where a user's file becomes text."""

import codecs
import logging
from pathlib import Path

from grid.errors import InputError

logger = logging.getLogger(__name__)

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
        cause = (getattr(error, "strerror", None) or str(error)).lower()
        if any(character in str(path) for character in "\n\t\r\b\f"):
            cause += "; in TOML, write a path with / or in 'single quotes'"
        raise InputError(f"cannot read it: {cause}", path) from None
    if too_large or len(data) > limit_bytes:
        raise InputError(f"it is larger than the limit of {limit_bytes / 1e6:g} MB", path)
    return data


def read_text(path: Path, limit_bytes: int) -> str:
    """With \\n for every line ending.

    What is neither marked nor UTF-8 is read as Windows-1252. Numbers and keywords are the same
    in every Windows code page, so only a name could come out differently.
    """
    data = read_bytes(path, limit_bytes)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook or an archive, not text; save it as CSV", path)
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        logger.warning("%s is not UTF-8; its letters are read as Windows-1252", path)
        text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a").lstrip("\ufeff")
    if "\0" in text:
        raise InputError("this is not a text file, or it is damaged", path)
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else "utf-8"
