"""Voltages that some other program estimated, in the columns that `gridloop solve` prints."""

import math
from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from grid.arrays import Complexes, Floats, Ints
from grid.case import Case
from grid.errors import InputError
from grid.readers.logs.stamps import Stamps
from grid.readers.meter_list import bus_in
from grid.readers.sheet import Row, Sheet

_PARTS = ("vm_pu", "vm_kv", "va_deg", "va_rad", "v_re", "v_im")
_OTHERS = ("sigma_vm_pu", "sigma_va_deg", "estimator", "flag")
_ALIASES = {"va_degree": "va_deg", "va_degrees": "va_deg"}


@dataclass(frozen=True, eq=False)
class EstimateTable:
    """A file of estimates. Each array has an entry for each of its rows."""

    stamps: Stamps
    stamp: Ints
    bus: Ints  # positions in the case
    voltage: Complexes  # NaN where a cell is empty
    angle: Floats  # in radians, as given and not wrapped
    sigmas: Floats | None  # of the magnitude in per-unit, and of the angle in radians
    lines: Ints


def read_estimates(path: Path, case: Case) -> EstimateTable:
    wanted = "step or time, bus, vm_pu and va_deg"
    sheet = Sheet.open(path, lambda names: "bus" in names and len(names) > 2, wanted)
    sheet.rename(_ALIASES)
    known = ("bus", *_PARTS, *_OTHERS)
    stamps = Stamps(sheet, [sheet.positions[name] for name in known if name in sheet.positions])
    has = sheet.positions.keys()
    if not stamps.columns or not (
        has >= {"v_re", "v_im"} or (has & {"vm_pu", "vm_kv"} and has & {"va_deg", "va_rad"})
    ):
        raise InputError(f"it needs the columns {wanted}; or vm_kv, va_rad, or v_re and v_im", path)
    sheet.warn_of_ignored(
        k for k, name in enumerate(sheet.names) if name not in known and k not in stamps.columns
    )
    sheet.require_once(known)
    whole, numbers, buses = array("q"), array("d"), dict[str, int]()
    with_bars, estimators = bool(has & {"sigma_vm_pu", "sigma_va_deg"}), set()
    with sheet.located():
        for row in sheet:
            if (text := row.text("bus")) not in buses:
                if (number := bus_in(row, "bus", case)) is None:
                    raise InputError("bus is empty")
                buses[text] = case.bus_index(number)
            estimators.add(row.text("estimator"))
            if len(estimators) > 1:
                raise InputError("its rows are of several estimators; give each a file of its own")
            bus = buses[text]
            whole.extend((stamps.add(row.cells), bus, sheet.line))
            bars = _number(row, "sigma_vm_pu"), _number(row, "sigma_va_deg")
            numbers.extend((*_polar(row, case, bus), *bars))
    if not whole:
        raise InputError("it holds no estimates", path)
    stamp, bus_of, lines = np.asarray(whole).reshape(-1, 3).T
    vm, va, sigma_vm, sigma_va = np.asarray(numbers).reshape(-1, 4).T
    sigmas = np.array([sigma_vm, np.radians(sigma_va)]) if with_bars else None
    return EstimateTable(stamps, stamp, bus_of, vm * np.exp(1j * va), va, sigmas, lines)


def _polar(row: Row, case: Case, bus: int) -> tuple[float, float]:
    has = row.sheet.positions
    if "v_re" in has and "v_im" in has:
        re, im = _number(row, "v_re"), _number(row, "v_im")
        return math.hypot(re, im), math.atan2(im, re)
    if "vm_pu" in has:
        vm = _number(row, "vm_pu")
    elif base_kv := case.buses.base_kv[bus]:
        vm = _number(row, "vm_kv") / base_kv
    else:
        raise InputError(f"bus {row.text('bus')} has no base voltage, so give vm_pu")
    va = math.radians(_number(row, "va_deg")) if "va_deg" in has else _number(row, "va_rad")
    return vm, va


def _number(row: Row, column: str) -> float:
    """NaN for what is empty or not finite."""
    if not (text := row.stated(column)) or text.lower().lstrip("+-") in ("inf", "infinity"):
        return math.nan
    try:
        return value if math.isfinite(value := row.sheet.numbers.quick(text)) else math.nan
    except ValueError:
        return row.number(column)
