"""A list of IEC 104 or DNP3 points. It describes outside RTUs, or lays out emulated ones."""

import math
from dataclasses import dataclass
from pathlib import Path

from grid.errors import InputError
from grid.readers.sheet import Row
from scenarios.listing import Listing, choice, within
from scenarios.plan import TypedPoint

_STATES = "double", "single"
_SPELLINGS = {
    **{"float": "float32", "scaled": "int16", "normalized": "normalised", "integer": "int32"},
    **{"binary": "single", "bit": "single", "double-bit": "double", "position": "step"},
}


@dataclass(frozen=True)
class _Rules:
    """What a protocol allows in a point list."""

    analog_formats: tuple[str, ...]
    units: tuple[int, int]  # the lowest and the highest
    addresses: tuple[int, int]  # likewise
    one_space: bool  # whether points of all formats share their addresses


RULES = {
    # Its last address is kept for an emulated RTU's step.
    "iec104": _Rules(("float32", "int16", "normalised", "step"), (1, 0xFFFE), (1, 0xFFFFFE), True),
    "dnp3": _Rules(("float32", "float64", "int32", "int16"), (0, 0xFFEF), (0, 0xFFFF), False),
}


def address_space(protocol: str, format: str) -> str:
    """The name of the space within which a point of this format must have a unique address."""
    if RULES[protocol].one_space:
        return ""
    return format if format in (*_STATES, "counter") else "analog"


def read_typed_list(path: Path, listing: Listing) -> list[TypedPoint]:
    protocol, lines = listing.settings.protocol, dict[object, int]()
    rules = RULES[protocol]

    def point(row: Row) -> TypedPoint:
        is_breaker = row.text("kind").lower() == "breaker"
        format = choice(row, "format", _STATES if is_breaker else rules.analog_formats, _SPELLINGS)
        if not row.text("address"):
            raise InputError("address is empty")
        common, deadband = listing.common(row), row.number("deadband", math.nan)
        if deadband < 0 or (deadband > 0 and not isinstance(common["source"], int)):
            raise InputError("a deadband is 0 or more, and belongs to a meter")
        control = within(row, "control_address", -1, *rules.addresses)
        if control >= 0 and not (is_breaker and listing.settings.emulated):
            raise InputError("only an emulated RTU's breaker has a control_address")
        typed = TypedPoint(
            **common,
            unit=within(row, "unit", 1, *rules.units),
            address=within(row, "address", 0, *rules.addresses),
            format=format,
            deadband=deadband * abs(common["to_pu"]),
            control_address=control if control >= 0 else None,
        )
        places = [
            (address_space(protocol, format), typed.address),
            *[("control", control)] * (control >= 0),
        ]
        for space, address in places:
            if (
                first := lines.setdefault((typed.device, space, address), typed.line)
            ) != typed.line:
                raise InputError(f"line {first} has the address {address} too")
        return typed

    return listing.read(path, ("deadband", "control_address"), point)
