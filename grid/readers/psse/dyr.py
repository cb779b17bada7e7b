"""The records of a PSS/E dynamics file: `BUS 'MODEL' ID values … /`, over any number of lines."""

import re
from dataclasses import dataclass
from pathlib import Path

from grid.errors import InputError, located
from grid.readers.psse.syntax import Record
from grid.readers.text import read_text

LIMIT_BYTES = 50_000_000

_FIELD = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,'"/]+)|(/)|(['"])|(,\s*(?=,))""")
_REMARK = re.compile(r"\s*(?:@!|//|#|COM\b)", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"\s[+-]?\d+,\d+(?:[eEdD][+-]?\d+)?\s+[+-]?\d+,\d")
_USER_MODEL = re.compile(r"USR\w{3}")  # the model's own name follows the identifier


@dataclass(frozen=True)
class DyrRecord:
    """One dynamic model of one machine or other device."""

    record: Record

    @property
    def model(self) -> str:
        name = self.record.text(1).upper()
        return self.record.text(3).upper() or name if _USER_MODEL.fullmatch(name) else name

    @property
    def is_user_written(self) -> bool:
        return self.model != self.record.text(1).upper()

    @property
    def bus(self) -> int:
        return self.record.bus(0)

    @property
    def machine(self) -> str:
        return self.record.text(2).upper()

    @property
    def values(self) -> list[float]:
        return [self.record(position, None) for position in range(3, len(self.record.fields))]


@dataclass(frozen=True)
class Dyr:
    """A dynamics file."""

    source: str
    records: tuple[DyrRecord, ...]


def read_dyr(path: Path) -> Dyr:
    """What follows a record's slash in its line is a remark."""
    records, fields, first = [], list[str](), 0
    with located(path):
        for number, line in enumerate(read_text(path, LIMIT_BYTES).split("\n"), 1):
            if _REMARK.match(line):
                continue
            more, ends = _fields(line, number)
            first = first if fields else number
            fields += more
            if ends and fields:
                records.append(_checked(Record(fields, first)))
                fields = []
        if fields and fields != ["Q"]:
            cause = "this record has no / at its end; is the file cut short?"
            raise InputError(cause, place=f"line {first}")
        if not records:
            raise InputError("it has no record such as 101 'GENCLS' 1 3.5 0 /")
    return Dyr(str(path), tuple(records))


def _fields(line: str, number: int) -> tuple[list[str], bool]:
    """With whether the line ends a record."""
    if _DECIMAL_COMMA.search(line.partition("/")[0]):
        raise InputError(
            "write decimals with a point; a comma ends a field", place=f"line {number}"
        )
    fields: list[str] = []
    for found in _FIELD.finditer(line):
        if found[4]:
            return fields, True
        if found[5]:
            raise InputError("a quote is left open", place=f"line {number}")
        fields.append(found[1] or found[2] or found[3] or "")
    return fields, False


def _checked(record: Record) -> DyrRecord:
    if not re.fullmatch(r"[A-Za-z0-9_]*[A-Za-z]\w*", record.text(1)) or len(record.fields) < 3:
        cause = "a record should begin with a bus, a model and an identifier, as in 101 'GENROU' 1"
        raise record.error(f"{cause}; start a title or remark with /")
    return DyrRecord(record)
