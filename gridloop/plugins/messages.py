"""What gridloop sends: one JSON object a line."""

import base64
import pickle
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic_core import to_json

from grid.case import Case, Topology
from grid.meters import Meter
from grid.scan import Scan

PROTOCOL = 1


def encode(message: Mapping[str, Any]) -> bytes:
    """NaN becomes null. Numbers keep every bit."""
    return to_json(message, inf_nan_mode="null", fallback=_plain) + b"\n"


def start_message(
    case: Case, meters: Sequence[Meter], options: Mapping[str, Any], error_bars: bool
) -> dict[str, Any]:
    buses, branches, generators = case.buses, case.branches, case.generators
    if "transition" in options and not isinstance(
        f := options["transition"], list | int | float | str
    ):
        steps = getattr(f, "transitions", [f])
        options = {**options, "transition": [_parts("f", matrix) for matrix in steps]}
    if isinstance(by_bus := options.get("injection_sigma"), dict):
        options = {**options, "injection_sigma": {"bus": [*by_bus], "sigma": [*by_bus.values()]}}
    return {
        "protocol": PROTOCOL,
        "name": case.name,
        "base_mva": case.base_mva,
        "buses": {key: getattr(buses, key) for key in ("number", "type", "base_kv", "added")}
        | {"vm": np.abs(buses.voltage), "va": np.angle(buses.voltage)}
        | _parts("load", buses.load)
        | _parts("shunt", buses.shunt),
        "branches": {end: buses.number[getattr(branches, end)] for end in ("from_bus", "to_bus")}
        | {key: getattr(branches, key) for key in ("tap", "shift", "closed")}
        | {
            key: part
            for name in ("impedance", "charging", "from_shunt", "to_shunt")
            for key, part in _parts(name, getattr(branches, name)).items()
        },
        "generators": {"bus": buses.number[generators.bus], "running": generators.running}
        | {"vm_setpoint": generators.vm_setpoint}
        | _parts("power", generators.power),
        "meters": {
            "name": [meter.name for meter in meters],
            "kind": [meter.kind for meter in meters],
            "sigma": [meter.sigma for meter in meters],
            "bus": buses.number[[meter.bus_index(case) for meter in meters]],
            "branch": [meter.row for meter in meters],
            "side": [meter.end or "" for meter in meters],
        },
        "options": options,
        "error_bars": error_bars,
    }


def python_start_message(
    case: Case, meters: Sequence[Meter], options: Mapping[str, Any], error_bars: bool
) -> dict[str, Any]:
    """For our own host of a Python class, which wants the objects themselves."""
    packed = base64.b64encode(pickle.dumps((case, tuple(meters), dict(options))))
    return {"protocol": PROTOCOL, "pickle": packed.decode(), "error_bars": error_bars}


def scan_message(scan: Scan, changed: Topology | None) -> dict[str, Any]:
    message = {"step": scan.step, "values": scan.values.tolist()}
    if scan.sigma is not None:
        message |= {"sigma": scan.sigma.tolist(), "held": scan.held}
    return message if changed is None else message | {"closed": changed.closed, "tap": changed.tap}


def _parts(name: str, values: Any) -> dict[str, Any]:
    return {f"{name}_re": np.real(values), f"{name}_im": np.imag(values)}


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be sent")
