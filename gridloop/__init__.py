"""A hardware-in-the-loop test bench for power-system state estimation.

The names in `__all__` are the public API. Each is loaded when first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gridloop.siblings import collisions_explained, pin_siblings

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
    from gridloop.api.running import run
    from gridloop.api.stored import Run, load_run
    from gridloop.errors import RunError

    __version__: str

__all__ = [
    "Alarm",
    "Case",
    "Estimate",
    "InputError",
    "Meter",
    "MeterModel",
    "Run",
    "RunError",
    "Scan",
    "Topology",
    "load_run",
    "make_estimator",
    "read_case",
    "read_measurements",
    "run",
    "solve_power_flow",
]

_HOMES = {
    "Alarm": "estimator.estimate",
    "Case": "grid.case",
    "Estimate": "estimator.estimate",
    "InputError": "grid.errors",
    "Meter": "grid.meters",
    "MeterModel": "grid.equations",
    "Run": "gridloop.api.stored",
    "RunError": "gridloop.errors",
    "Scan": "grid.scan",
    "Topology": "grid.case",
    "load_run": "gridloop.api.stored",
    "make_estimator": "estimator.methods",
    "read_case": "grid.readers.cases",
    "read_measurements": "grid.readers.measurements",
    "run": "gridloop.api.running",
    "solve_power_flow": "grid.powerflow",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # so that a type checker still reports a misspelt name

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("gridloop")
        if name not in _HOMES:
            raise AttributeError(f"module 'gridloop' has no attribute {name!r}")
        with collisions_explained():
            return getattr(importlib.import_module(_HOMES[name]), name)
