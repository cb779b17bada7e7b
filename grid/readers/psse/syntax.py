"""A RAW file's lines as records, and its records as sections."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from grid.errors import InputError

# Within quotes, an apostrophe may be doubled or simply be followed by more of the name.
_NAME = r"""(?:[^']|''(?=.)|'(?![\s,/]|$))*+"""
_NAME_TO_COMMA = r""".*?(?='\s*(?:[,/]|$))"""  # for a line whose quotes do not pair up
_FIELD, _ODD_FIELD = (
    re.compile(rf"""\s*(?:'({name})'|"([^"]*)"|([^\s,'"/]*))\s*,?""")
    for name in (_NAME, _NAME_TO_COMMA)
)
_END = re.compile(r"\s*(?:0|[Qq])[\s,]*(?:/(?P<remark>.*)|$)")
_LONGEST_LINE = 20_000
_UNLIMITED = 1e30  # some tools write the largest number for "no limit"


@dataclass(frozen=True)
class Record:
    """One line's fields. Calling it with a position gives that field as a number."""

    fields: list[str]
    line: int

    def __call__(self, position: int, default: float | None = 0.0) -> float:
        text = self.text(position)
        if not text and default is not None:
            return default
        try:
            if "_" not in text and not math.isnan(value := float(text.lower().replace("d", "e"))):
                return min(max(value, -_UNLIMITED), _UNLIMITED)
        except ValueError:
            pass
        raise self.error(f"field {position + 1} is {text!r}; it should be a number")

    def text(self, position: int) -> str:
        return self.fields[position].strip() if 0 <= position < len(self.fields) else ""

    def bus(self, position: int, default: int | None = None) -> int:
        """A minus sign only marks the metered end."""
        if not (number := abs(self(position, default))) % 1 == 0 or number > 2**53:
            raise self.error(f"field {position + 1} is {number:g}; it should be a bus number")
        return int(number)

    def code(self, position: int, name: str, least: int, most: int) -> int:
        if (value := self(position, 1)) not in range(least, most + 1):
            raise self.error(f"{name} is {value:g}; it should be from {least} to {most}")
        return int(value)

    def is_on(self, position: int) -> bool:
        return self.code(position, "the status", 0, 1) == 1

    def error(self, cause: str) -> InputError:
        return InputError(cause, place=f"line {self.line}")


class Lines:
    """A cursor over a file's lines, which skips remarks."""

    def __init__(self, text: str) -> None:
        self._lines = text.rstrip().split("\n")
        self.number = 0  # of the line that was read last
        self.quit = False  # a line with Q ends every section

    def skip(self, count: int) -> None:
        self.number += count

    @property
    def current(self) -> str:
        return self._lines[self.number - 1]

    @property
    def exhausted(self) -> bool:
        rest = range(self.number, len(self._lines))
        return self.quit or all(_is_remark(self._lines[index]) for index in rest)

    def section(self) -> Iterator[Record]:
        """Up to a line with a lone 0."""
        while not self.quit:
            record = self.next()
            if _END.match(self.current):
                self.quit = record.text(0) != "0"
                return
            yield record

    def next(self) -> Record:
        while True:
            if self.number >= len(self._lines):
                raise InputError("the file ends within a section; is it cut short?")
            self.number += 1
            if not _is_remark(self.current):
                return Record(_fields(self.current.strip()), self.number)

    def peek(self) -> Record:
        number, record = self.number, self.next()
        self.number = number
        return record

    def label(self) -> str:
        """What the remark on the coming section's last line calls it, in capitals."""
        ends = (_END.match(self._lines[index]) for index in range(self.number, len(self._lines)))
        remark = next((end["remark"] or "" for end in ends if end), "")
        found = re.match(r"\s*END OF (.*?)(?:,|BEGIN|$)", remark.upper())
        return found[1] if found else ""

    def titles(self) -> str:
        """The column titles that newer versions write above the coming section, without spaces."""
        titles = ""
        for index in range(self.number, len(self._lines)):
            if not _is_remark(self._lines[index]):
                break
            titles += "".join(self._lines[index].upper().split())
        return titles


def _is_remark(line: str) -> bool:
    return line.lstrip(" \t,")[:2] in ("", "@!") or line.lstrip().startswith("/")


def _fields(text: str) -> list[str]:
    if len(text) > _LONGEST_LINE:
        raise InputError(f"this line is longer than the limit of {_LONGEST_LINE:,} characters")
    for pattern in (_FIELD, _ODD_FIELD):
        position, fields = 0, []
        while position < len(text) and text[position] != "/":
            found = pattern.match(text, position)
            if found is None or found.end() == position:
                break
            fields.append((found[1] or "").replace("''", "'") or found[2] or found[3] or "")
            position = found.end()
        else:
            return fields
    raise InputError("a quote is left open")
