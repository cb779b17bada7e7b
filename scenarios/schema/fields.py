"""Kinds of value that several tables of a scenario share."""

from collections.abc import Collection
from typing import Annotated, Literal

from pydantic import Field

from grid.errors import InputError
from grid.validation import Settings

FOREVER = 2**31 - 1  # steps: the most that the wire and the database count

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Step = Annotated[int, Field(ge=0)]
Count = Annotated[int, Field(ge=1)]
Numbers = Annotated[list[int], Field(min_length=1)]
Selection = Numbers | Literal["all"]
Branch = int | str  # its row, its name, or its buses and circuit
Branches = Annotated[list[Branch], Field(min_length=1)]
BranchSelection = Branches | Literal["all"]
Protocol = Literal["modbus", "iec104", "dnp3"]
Addressing = Literal["zero-based", "one-based", "modicon"]
Distribution = Literal["gaussian", "uniform", "none"]


def require_keys(
    table: Settings, what: str, needed: Collection[str], allowed: Collection[str]
) -> None:
    """Refuses a table that lacks a key which its variant needs, or has one without effect."""
    given = table.model_fields_set
    if missing := [key for key in needed if key not in given]:
        raise InputError(f"{what} needs this key", place=missing[0])
    if idle := sorted(given - {*needed, *allowed}):
        raise InputError(f"this key has no meaning for {what}", place=idle[0])


def require_one(table: Settings, *keys: str) -> None:
    if sum(key in table.model_fields_set for key in keys) != 1:
        raise InputError("give exactly one of " + ", ".join(keys))
