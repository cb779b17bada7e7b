"""A CSV list of meters, and the columns that say what and where a meter is."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from grid.case import Case
from grid.errors import InputError
from grid.meters import Meter
from grid.readers.sheet import Row, Sheet
from grid.units import unit_scale

PLACE_COLUMNS = ("bus", "branch", "end", "name")


@dataclass(frozen=True)
class ListedMeter:
    meter: Meter
    rtu: int | None


def meter_from_row(row: Row, case: Case, unit: str, sigma: float) -> tuple[Meter, float]:
    """The meter, whose `sigma` is given in `unit`, and the scale from `unit` to per-unit."""
    kind: Any = row.text("kind").lower()
    end: Any = row.text("end").lower() or None
    meter = Meter(kind, sigma, row.whole("bus"), row.whole("branch"), end, row.text("name"))
    meter.bus_index(case)
    scale = unit_scale(case, meter, unit)
    return replace(meter, sigma=sigma * scale), scale


def read_meter_list(path: Path, case: Case) -> list[ListedMeter]:
    sheet = Sheet.with_columns(path, ("kind", "sigma"), (*PLACE_COLUMNS, "unit", "rtu"))
    listed = []
    with sheet.located():
        for row in sheet:
            meter, _ = meter_from_row(row, case, row.text("unit"), row.required("sigma"))
            if (rtu := row.whole("rtu")) is not None and rtu < 1:
                raise InputError(f"rtu is {rtu}; RTUs are numbered from 1")
            listed.append(ListedMeter(meter, rtu))
    if not listed:
        raise InputError("it lists no meters", path)
    return listed
