"""Estimates served as Modbus registers, in the same blocks as an RTU's readings."""

import numpy as np

from estimator.estimate import Estimate
from grid.errors import InputError
from protocols.modbus import blocks
from protocols.modbus import server as modbus
from scenarios.grouping import UNITS_PER_PORT
from scenarios.plan import Plan

_POINTS_PER_UNIT = 20_000


def estimate_points(plan: Plan) -> dict[int, list[str]]:
    """By unit: magnitude and angle of each bus. Each estimator starts a new unit."""
    units = []
    for spec in plan.estimators:
        buses = plan.case.buses.number.tolist()
        names = [f"{spec.name}/{kind}_bus{bus}" for bus in buses for kind in ("vm", "va")]
        units += [names[i : i + _POINTS_PER_UNIT] for i in range(0, len(names), _POINTS_PER_UNIT)]
    if len(units) > UNITS_PER_PORT:
        raise InputError(f"these estimates need more than {UNITS_PER_PORT} units", "--serve")
    return dict(enumerate(units, 1))


class _Unit(modbus.Device):
    registers = b""

    async def read(self, table: int, address: int, count: int, client: str) -> bytes:
        if table != modbus.INPUT:
            raise modbus.BadAddress
        if not self.registers:
            raise modbus.NoResponse
        return modbus.registers(self.registers, address, count)


class Publisher:
    """The units that serve every estimator's latest estimate."""

    def __init__(self, plan: Plan) -> None:
        self.units = {unit: _Unit() for unit in estimate_points(plan)}
        self._each = len(self.units) // max(len(plan.estimators), 1)

    def show(self, position: int, stamp: blocks.Stamp, estimate: Estimate) -> None:
        """Of the estimator at that position. A bus that the scan did not determine is invalid."""
        polar = np.column_stack([np.abs(estimate.voltage), np.angle(estimate.voltage, deg=True)])
        if estimate.unobserved is not None:
            polar[estimate.unobserved] = np.nan
        firsts = range(0, polar.size, _POINTS_PER_UNIT)
        for unit, first in enumerate(firsts, 1 + position * self._each):
            self.units[unit].registers = blocks.pack(
                stamp, polar.ravel()[first:][:_POINTS_PER_UNIT]
            )
