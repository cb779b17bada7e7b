"""Engineering units. Voltages are line to line, and powers are three-phase totals."""

import math

from grid.case import Case
from grid.errors import InputError
from grid.meters import Kind, Meter

# By kind: each unit's size in the first, which is the one that an RTU sends.
_VOLTAGE = {"kV": 1.0, "V": 1e-3}
_ANGLE = {"deg": 1.0, "rad": 180 / math.pi}
_UNITS: dict[Kind, dict[str, float]] = {
    "p": {"MW": 1.0, "kW": 1e-3, "W": 1e-6},
    "q": {"Mvar": 1.0, "kvar": 1e-3, "var": 1e-6},
    "vm": _VOLTAGE,
    "vm2": {"kV2": 1.0, "V2": 1e-6},
    "im": {"A": 1.0, "kA": 1e3},
    "va": _ANGLE,
    "ia": _ANGLE,
}
_SPELLINGS = {"p.u.": "pu", "°": "deg", "degrees": "deg", "kv²": "kv2", "v²": "v2"}


def engineering_unit(case: Case, meter: Meter) -> str:
    """What an RTU sends: per-unit only where the case gives no base voltage."""
    return next(iter(_UNITS[meter.kind])) if _base(case, meter) else "pu"


def unit_scale(case: Case, meter: Meter, unit: str) -> float:
    """Per-unit (radians for an angle) = value × this. No unit means per-unit, or degrees."""
    units = _UNITS[meter.kind]
    name = _SPELLINGS.get(unit.lower(), unit.lower()) or ("deg" if units is _ANGLE else "pu")
    if name == "pu" and units is not _ANGLE:
        return 1.0
    size = {known.lower(): size for known, size in units.items()}.get(name)
    if size is None:
        choices = ", ".join(units if units is _ANGLE else ["pu", *units])
        raise InputError(f"unknown unit {unit!r} for kind {meter.kind}; choose from {choices}")
    if not (base := _base(case, meter)):
        bus = case.buses.number[meter.bus_index(case)]
        raise InputError(f"bus {bus} has no base voltage in {case.name}, so {unit} has no meaning")
    return size / base


def _base(case: Case, meter: Meter) -> float:
    """1 pu in the kind's first unit; 0 if the case does not say."""
    if meter.kind in ("p", "q"):
        return case.base_mva
    if meter.kind in ("va", "ia"):
        return 180 / math.pi
    kv = float(case.buses.base_kv[meter.bus_index(case)])
    if meter.kind == "im":
        return kv and 1e3 * case.base_mva / (math.sqrt(3) * kv)
    return kv if meter.kind == "vm" else kv**2
