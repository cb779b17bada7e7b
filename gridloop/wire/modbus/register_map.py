"""Where each point of an emulated RTU lies in Modbus."""

from functools import cached_property

import numpy as np

from grid.errors import InputError
from gridloop.wire.signals import points_of, setpoints_of
from protocols.modbus import blocks
from scenarios.grouping import UNITS_PER_PORT
from scenarios.plan import Plan, Rtu


class RtuMap:
    """An RTU's default map: points in stamped blocks, setpoints as float32 holding registers."""

    def __init__(self, plan: Plan, rtu: Rtu) -> None:
        self.rtu, self.points, self.setpoints = rtu, points_of(plan, rtu), setpoints_of(rtu)
        self.port_offset, position = divmod(rtu.number - 1, UNITS_PER_PORT)
        self.unit = position + 1
        if (count := len(self.points)) > blocks.MAX_POINTS:
            cause = f"RTU {rtu.number} has {count} points and can hold {blocks.MAX_POINTS}"
            raise InputError(f"{cause}; use more RTUs", plan.name, "rtus.group")
        self.signals = np.array([point.signal for point in self.points], np.int64)
        self.scale = np.array([point.scale for point in self.points])

    @cached_property
    def blocks(self) -> list[blocks.Block]:
        return blocks.layout(len(self.points))
