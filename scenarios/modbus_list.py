"""A list of Modbus points. It describes outside devices, or lays out emulated ones."""

import re
import struct
from contextlib import suppress
from pathlib import Path

from grid.errors import InputError
from grid.readers.sheet import Row
from scenarios.listing import Listing, choice, within
from scenarios.plan import ListedPoint
from scenarios.schema.fields import Addressing

# Each with its size in registers.
FORMATS = {
    **{"float32": 2, "int16": 1, "uint16": 1, "int32": 2, "uint32": 2},
    **{"int64": 4, "uint64": 4, "float64": 4, "bit": 1},
}
ORDERS = ("abcd", "cdab", "badc", "dcba")
_SPELLINGS = {
    **{f"{short}{bits}": f"{long}{bits}" for bits in (16, 32, 64)
       for short, long in (("s", "int"), ("i", "int"), ("u", "uint"), ("f", "float"))},
    **{"abcdefgh": "abcd", "ghefcdab": "cdab", "badcfehg": "badc", "hgfedcba": "dcba"},
}  # fmt: skip
_COLUMNS = "function", "order", "bit", "no_value", "scale_address"
_MODICON_FUNCTIONS = {0: 1, 1: 2, 3: 4, 4: 3}  # by a reference's first digit
_HEXADECIMAL = re.compile(r"0x([0-9a-f]+)|([0-9a-f]+)h", re.IGNORECASE)
_LAST_ADDRESS = 65535


def read_modbus_list(path: Path, listing: Listing) -> list[ListedPoint]:
    return listing.read(path, _COLUMNS, _Reader(listing).point)


class _Reader:
    """Turns rows into points, and refuses emulated points that overlap."""

    def __init__(self, listing: Listing) -> None:
        self._listing, self._settings = listing, listing.settings
        self._occupied: dict[object, tuple[int, str]] = {}  # by register or bit: line, use

    def point(self, row: Row) -> ListedPoint:
        function, address = _function_and_address(row, "address", self._settings.addressing)
        format = _format(row, function)
        if address + FORMATS[format] > _LAST_ADDRESS + 1:
            raise InputError(f"a {format} at address {row.text('address')} runs past the last one")
        point = ListedPoint(
            **self._listing.common(row),
            unit=within(row, "unit", 1, 0, 255),
            function=function,
            address=address,
            format=format,
            order=choice(row, "order", ORDERS, _SPELLINGS),
            bit=within(row, "bit", 0, 0, 15 if function > 2 else 0),
            no_value=_no_value(row, format),
            scale_address=self._scale_address(row, function, format),
        )
        if self._settings.emulated:
            self._occupy(point)
        return point

    def _scale_address(self, row: Row, function: int, format: str) -> int | None:
        if not row.text("scale_address"):
            return None
        scale_function, address = _function_and_address(
            row, "scale_address", self._settings.addressing
        )
        if scale_function != function or format == "bit":
            raise InputError("a scale factor belongs to a number in registers of the same kind")
        return address

    def _occupy(self, point: ListedPoint) -> None:
        """An emulated register holds one number, or bits, or a scale factor that points share."""
        table = point.device, point.function
        if point.format == "bit":
            wanted = [(point.address, "bits"), ((point.address, point.bit), "")]
        else:
            wanted = [(point.address + k, "") for k in range(FORMATS[point.format])]
        if point.scale_address is not None:
            wanted.append((point.scale_address, "scale factor"))
        for place, shared_as in wanted:
            first, use = self._occupied.setdefault((table, place), (point.line, shared_as))
            if use != shared_as or (first != point.line and not shared_as):
                raise InputError(f"this point overlaps that of line {first}")


def _function_and_address(row: Row, column: str, addressing: Addressing) -> tuple[int, int]:
    """The function code that reads the point, and its address on the wire."""
    text, function = row.text(column), within(row, "function", 0, 1, 4)
    found = _HEXADECIMAL.fullmatch(text)
    if (number := int(found[1] or found[2], 16) if found else row.whole(column)) is None:
        raise InputError(f"{column} is empty")
    if addressing == "modicon":
        table, position = divmod(number, 100_000 if number > 99_999 else 10_000)
        if len(text) == 6 and text.startswith("0"):
            table, position = 0, number
        implied = _MODICON_FUNCTIONS.get(table)
        if found or implied is None or not 1 <= position <= _LAST_ADDRESS + 1:
            cause = "a Modicon reference is 0, 1, 3 or 4, and then a number from 0001"
            raise InputError(f"{column} is {text!r}; {cause}")
        if function not in (0, implied):
            raise InputError(f"{column} {text} is read by function {implied}, not {function}")
        return implied, position - 1
    first = int(addressing == "one-based")
    if not first <= number <= _LAST_ADDRESS + first:
        hint = '; for 3xxxxx and 4xxxxx, set addressing = "modicon"' * (number > 300_000)
        raise InputError(
            f"{column} is {text!r}; it should be from {first} to {_LAST_ADDRESS + first}{hint}"
        )
    return function or 4, number - first


def _format(row: Row, function: int) -> str:
    is_bit = function < 3 or bool(row.text("bit"))
    format = (
        choice(row, "format", tuple(FORMATS), _SPELLINGS)
        if row.text("format") or not is_bit
        else "bit"
    )
    if is_bit and FORMATS[format] > 1:
        raise InputError(f"a bit is no {format}; leave format empty")
    if (is_bit or format == "bit") and row.text("kind").lower() != "breaker":
        raise InputError(f"kind is {row.text('kind')!r}, and only a breaker can be a bit")
    return "bit" if is_bit else format


def _no_value(row: Row, format: str) -> tuple[bytes, ...]:
    """The listed codes, and unless it says `none` the usual ones. A float's NaN needs no code."""
    words, size = row.text("no_value").lower().split(), 2 * FORMATS[format]
    usual = {
        "i": [b"\x80".ljust(size, b"\0")],
        "u": [b"\xff" * size],
        "f": [bytes.fromhex("7f7fffff"), bytes.fromhex("ff7fffff")] * (size == 4),  # ±3.4e38
        "b": [],
    }[format[0]]
    codes = [_code(row, word, format) for word in words if word != "none"]
    return tuple(codes if "none" in words else codes + usual)


def _code(row: Row, word: str, format: str) -> bytes:
    size = 2 * FORMATS[format]
    with suppress(OverflowError):
        if found := _HEXADECIMAL.fullmatch(word):
            return int(found[1] or found[2], 16).to_bytes(size)
        number = row.sheet.numbers.parse(word, "no_value")
        if format.startswith("float"):
            return struct.pack(">f" if size == 4 else ">d", number)
        if number.is_integer() and format != "bit":
            whole = int(word) if word.lstrip("-").isdecimal() else int(number)
            return whole.to_bytes(size, signed=whole < 0)
    raise InputError(f"no_value has {word!r}, which no {format} can hold")
