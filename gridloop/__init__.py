"""A hardware-in-the-loop test bench for power-system state estimation.

The names in `__all__` are the public API. Each is loaded when first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gridloop.siblings import pin_siblings

pin_siblings()

if TYPE_CHECKING:
    from estimator.estimate import Alarm, Estimate
    from estimator.methods import make_estimator
    from grid.case import Case, Topology
    from grid.equations import MeterModel
    from grid.errors import InputError
    from grid.meters import Meter
    from grid.powerflow import solve_power_flow
    from grid.readers.cases import read_case
    from grid.readers.measurements import read_measurements
    from grid.scan import Scan

__all__ = [
    "Alarm",
    "Case",
    "Estimate",
    "InputError",
    "Meter",
    "MeterModel",
    "Scan",
    "Topology",
    "make_estimator",
    "read_case",
    "read_measurements",
    "solve_power_flow",
]

_HOMES = {
    "Alarm": "estimator.estimate",
    "Case": "grid.case",
    "Estimate": "estimator.estimate",
    "InputError": "grid.errors",
    "Meter": "grid.meters",
    "MeterModel": "grid.equations",
    "Scan": "grid.scan",
    "Topology": "grid.case",
    "make_estimator": "estimator.methods",
    "read_case": "grid.readers.cases",
    "read_measurements": "grid.readers.measurements",
    "solve_power_flow": "grid.powerflow",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridloop' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
