"""Voltages as the columns that `powerflow`, `solve` and `export` print."""

import numpy as np

from grid.arrays import Complexes, Floats
from grid.case import Case


class BusColumns:
    """A row for each bus that is not isolated, and for each busbar that is joined to one."""

    def __init__(self, case: Case) -> None:
        listed = case.listed_buses()
        self.numbers = [number for number, _ in listed]
        self.positions = np.array([position for _, position in listed], np.int64)
        self._base_kv = case.buses.base_kv[self.positions]

    def polar(self, voltage: Complexes) -> tuple[list[float], list[float]]:
        """Magnitudes in per-unit, and angles in degrees."""
        v = voltage[self.positions]
        vm, va_deg = np.round(np.abs(v), 12), np.round(np.angle(v, deg=True), 10)
        return vm.tolist(), (va_deg + 0.0).tolist()  # adding 0 turns -0 into 0

    def kilovolts(self, voltage: Complexes) -> list[str]:
        return cells(
            np.where(self._base_kv > 0, np.abs(voltage[self.positions]) * self._base_kv, np.nan)
        )


def cells(values: Floats, digits: int = 10) -> list[str]:
    """Empty for NaN."""
    form = f"{{:.{digits}g}}".format
    return ["" if value != value else form(value) for value in (values + 0.0).tolist()]
