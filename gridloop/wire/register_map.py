"""Where each point of a plan lies in Modbus. Both sides derive the same map from the plan."""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grid.arrays import Floats, Ints
from grid.case import Topology
from grid.errors import InputError
from grid.units import engineering_unit, unit_scale
from protocols.modbus import blocks
from scenarios.plan import Plan, Rtu

UNITS_PER_PORT = 247


@dataclass(frozen=True)
class Point:
    name: str
    signal: int  # its place in `signals`
    unit: str
    scale: float


@dataclass(frozen=True)
class Setpoint:
    """A float32 in two holding registers."""

    action: str
    index: int  # of the branch or generator

    @property
    def name(self) -> str:
        prefix = {"tap": "tap_branch", "set-power": "p_generator", "set-voltage": "vm_generator"}
        return f"{prefix[self.action]}{self.index + 1}"


@dataclass(frozen=True, eq=False)
class RtuMap:
    rtu: Rtu
    points: list[Point]

    @property
    def port_offset(self) -> int:
        return (self.rtu.number - 1) // UNITS_PER_PORT

    @property
    def unit(self) -> int:
        return (self.rtu.number - 1) % UNITS_PER_PORT + 1

    @cached_property
    def signals(self) -> Ints:
        return np.array([point.signal for point in self.points], np.int64)

    @cached_property
    def scale(self) -> Floats:
        return np.array([point.scale for point in self.points])

    @cached_property
    def blocks(self) -> list[blocks.Block]:
        return blocks.layout(len(self.points))

    @cached_property
    def setpoints(self) -> list[Setpoint]:
        generators = [
            Setpoint(action, generator)
            for generator in self.rtu.generator_controls
            for action in ("set-power", "set-voltage")
        ]
        return [*(Setpoint("tap", branch) for branch in self.rtu.tap_controls), *generators]


class RegisterMap:
    """Signals are the plan's meters, then every branch's breaker, then every branch's tap."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.rtus = plan, [self._map(plan, rtu) for rtu in plan.rtus]
        self.modbus_ports = 1 + max((rtu.port_offset for rtu in self.rtus), default=0)

    @property
    def transports(self) -> list[str]:
        """By port, from the first: Modbus, then one for each PMU stream."""
        return ["tcp"] * self.modbus_ports + [s.rule.transport for s in self.plan.streams]

    @cached_property
    def fingerprint(self) -> int:
        """Differs when the two sides would read a register or a channel differently."""
        points = [(rtu.rtu.number, rtu.points) for rtu in self.rtus]
        meters = [(m.kind, m.place) for m in self.plan.meters[: self.plan.n_simulated]]
        streams = [(s.rule.transport, [pmu.bus for pmu in s.pmus]) for s in self.plan.streams]
        return zlib.crc32(repr((points, meters, streams, self.plan.scan_every)).encode())

    def signals(self, readings: Floats, topology: Topology) -> Floats:
        outside = np.full(len(self.plan.meters) - len(readings), np.nan)
        return np.concatenate([readings, outside, topology.closed, topology.tap])

    @staticmethod
    def _map(plan: Plan, rtu: Rtu) -> RtuMap:
        case, first = plan.case, len(plan.meters)
        points = []
        for index in rtu.meters:
            meter = plan.meters[index]
            unit = engineering_unit(case, meter)
            points.append(Point(meter.name, index, unit, unit_scale(case, meter, unit)))
        points += [Point(f"breaker_branch{b + 1}", first + b, "", 1.0) for b in rtu.breakers]
        first += case.n_branch
        points += [Point(f"tap_branch{b + 1}", first + b, "", 1.0) for b in rtu.taps]
        if len(points) > blocks.MAX_POINTS:
            cause = f"RTU {rtu.number} has {len(points)} points and can hold {blocks.MAX_POINTS}"
            raise InputError(f"{cause}; use more RTUs", plan.name, "rtus.group")
        return RtuMap(rtu, points)
