"""What an RTU reports and what it obeys, whatever its protocol.

A plan's signals are its meters, then every branch's breaker, then every branch's tap.
"""

import math
from dataclasses import dataclass

import numpy as np

from grid.arrays import Floats
from grid.errors import InputError
from grid.meters import ANGLE_KINDS
from grid.readers.meter_list import Switch
from grid.units import engineering_unit, unit_scale
from scenarios.listing import switch_name
from scenarios.plan import Plan, Rtu
from scenarios.schema.disturbances import Event
from simulator.plant import Plant
from simulator.sample import Sample

# By action: what it acts on, the key of its value, and how its point's name begins.
SETTINGS = {
    "tap": ("branch", "ratio", "tap_branch"),
    "set-power": ("generator", "p_mw", "p_generator"),
    "set-voltage": ("generator", "vm_pu", "vm_generator"),
}

TAP_RATIOS = 0.5, 2.0
POINT_COLUMNS = (
    *("unit", "function", "address", "meter", "scale", "offset", "port", "format"),
    *("register_unit", "value_unit", "step_address", "quality_address"),
)


@dataclass(frozen=True)
class Point:
    """A signal as an RTU reports it: number in `unit` × `scale` = per-unit value."""

    name: str
    signal: int
    unit: str
    scale: float


@dataclass(frozen=True)
class Setpoint:
    """A value that a client may set: a tap's ratio, or a generator's power or voltage."""

    action: str
    index: int  # of the branch or generator

    @property
    def name(self) -> str:
        return f"{SETTINGS[self.action][2]}{self.index + 1}"

    def scale_and_unit(self, plan: Plan) -> tuple[float, str]:
        return (1 / plan.case.base_mva, "MW") if self.action == "set-power" else (1.0, "pu")

    def value_in(self, plant: Plant) -> float:
        if self.action == "tap":
            return plant.topology.tap[self.index]
        return plant.dynamics.setpoint(self.action, self.index)

    def event(self, value: float) -> Event:
        target, key, _ = SETTINGS[self.action]
        if not math.isfinite(value):
            raise InputError(f"found {value}; it should be a number", place=key)
        return Event.check({"step": 0, "action": self.action, target: self.index + 1, key: value})


def switching_event(branch: int, closed: bool) -> Event:
    return Event(step=0, action="reclose" if closed else "trip", branch=branch + 1)


def signal_of(plan: Plan, source: int | Switch) -> int:
    if isinstance(source, int):
        return source
    return len(plan.meters) + plan.case.n_branch * (source.kind == "tap") + source.branch


def name_of(plan: Plan, source: int | Switch) -> str:
    return plan.meters[source].name if isinstance(source, int) else switch_name(source)


def value_unit(plan: Plan, signal: int) -> str:
    return "rad" if signal < len(plan.meters) and plan.meters[signal].kind in ANGLE_KINDS else "pu"


def signals_of(plan: Plan, sample: Sample) -> Floats:
    outside = np.full(len(plan.meters) - len(sample.readings), np.nan)
    return np.concatenate([sample.readings, outside, sample.reported.closed, sample.reported.tap])


def points_of(plan: Plan, rtu: Rtu) -> list[Point]:
    case, points = plan.case, []
    for index in rtu.meters:
        meter = plan.meters[index]
        unit = engineering_unit(case, meter)
        points.append(Point(meter.name, index, unit, unit_scale(case, meter, unit)))
    switches = [Switch("breaker", b) for b in rtu.breakers] + [Switch("tap", b) for b in rtu.taps]
    return points + [
        Point(switch_name(switch), signal_of(plan, switch), "", 1.0) for switch in switches
    ]


def setpoints_of(rtu: Rtu) -> list[Setpoint]:
    generators = [
        Setpoint(action, generator)
        for generator in rtu.generator_controls
        for action in ("set-power", "set-voltage")
    ]
    return [*(Setpoint("tap", branch) for branch in rtu.tap_controls), *generators]
