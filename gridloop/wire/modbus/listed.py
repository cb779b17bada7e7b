"""The rows of a user's point list as Modbus fields, and their numbers as signals."""

import math

from gridloop.wire.signals import TAP_RATIOS, name_of, signal_of
from protocols.modbus.numbers import Field
from scenarios.plan import ListedPoint, Plan


class Listed:
    """One row of a point list. Its per-unit value is number × scale + offset."""

    def __init__(self, plan: Plan, point: ListedPoint) -> None:
        source, self.point = point.source, point
        self.signal = signal_of(plan, source)
        self.name = name_of(plan, source)
        self.switch = "" if isinstance(source, int) else source.kind
        self.field = Field(
            point.function,
            point.address,
            point.format,
            point.order,
            point.bit,
            point.no_value,
            point.scale_address,
        )
        self.scale, self.offset = point.scale * point.to_pu, point.offset * point.to_pu

    @property
    def label(self) -> str:
        return f"{self.name} at address {self.point.written}"

    def to_signal(self, number: float) -> tuple[float, str]:
        """NaN and the cause if no breaker or tap can have that value."""
        value = number * self.scale + self.offset
        if self.switch == "breaker" and value not in (0, 1):
            return math.nan, "its state is neither 0 (open) nor 1 (closed)"
        if self.switch == "tap" and not TAP_RATIOS[0] <= value <= TAP_RATIOS[1]:
            return math.nan, "it is no ratio from 0.5 to 2; scale and offset make one of a position"
        return value, ""

    def to_number(self, value: float) -> float:
        return (value - self.offset) / self.scale
